import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning
from tests.support import expected, quiet, reference


@pytest.mark.parametrize(
    ("name", "design"), [("stratified", {"strata": "stype"}), ("clustered", {"cluster": "dnum"})]
)
def test_schools(name, design):
    records, truth = gs.read_table(reference(f"schools/{name}.csv")), expected("schools")[name]
    with pytest.warns(DataWarning, match="variance is NaN"):
        table = gs.direct(
            records,
            ["api00", "meals"],
            area="cname",
            weight="pw",
            few_clusters="textbook",
            **design,
        ).loc[truth["area"]]
    alone = (
        records.groupby("cname")[design.get("cluster", "cds")]
        .nunique()
        .loc[truth["area"]]
        .to_numpy()
        == 1
    )
    assert_allclose(table[["api00", "meals"]].T, [truth["api00"], truth["meals"]], 1e-8)
    for ours, theirs in (
        ("api00_var", "api00_var"),
        ("meals_var", "meals_var"),
        ("api00_meals_cov", "covariance"),
    ):
        # R's survey reports 0 for one cluster, which a model would take for a census.
        assert_allclose(table[ours], np.where(alone, np.nan, truth[theirs]), 1e-8, 1e-12)


@pytest.fixture
def records():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "area": rng.choice(list("pqrs"), 200),
            "a": rng.normal(size=200),
            "w": rng.uniform(1, 5, 200),
        }
    )
    return table.assign(
        b=table.a + rng.normal(size=200) > 0,
        stratum=np.arange(200) // 50,
        psu=np.arange(200) // 5 % 10,
    )


def test_equal_weights_give_the_textbook_variance_with_missing_values(records):
    records.loc[:30, "a"] = np.nan
    table, groups = gs.direct(records, ["a", "b"], area="area"), records.groupby("area")
    for name in "ab":
        assert_allclose(table[name], groups[name].mean())
        assert_allclose(table[f"{name}_var"], groups[name].var() / groups[name].count())
    assert (
        table["n"].tolist() == groups.size().tolist()
        and table["a_n"].tolist() == groups["a"].count().tolist()
    )


def test_strata_and_clusters_against_a_loop(records):
    records.loc[:4, "stratum"] = 9
    records.loc[50:60, "a"] = np.nan
    with pytest.warns(DataWarning, match="one cluster: 9"):
        table = gs.direct(
            records,
            ["a", "b"],
            area="area",
            weight="w",
            strata="stratum",
            cluster="psu",
            few_clusters="textbook",
        )
    for area in table.index:
        values = records[["a", "b"]].astype(float)
        weights = values.notna().mul(records.w * (records.area == area), axis=0)
        scores = (
            weights * (values - (weights * values).sum() / weights.sum()) / weights.sum()
        ).fillna(0)
        totals, truth = scores.groupby([records.stratum, records.psu]).sum(), 0
        for _, part in totals.groupby(level=0):
            centred = (part - (part.mean() if len(part) > 1 else totals.mean())).to_numpy()
            truth += centred.T @ centred * len(part) / max(len(part) - 1, 1)
        assert_allclose(table.loc[area, ["a_var", "a_b_cov", "b_var"]], truth[np.triu_indices(2)])


def test_a_constant_area_has_a_variance_of_exactly_zero(records):
    records.loc[records.area == "p", "a"] = 0.1
    assert gs.direct(records, "a", area="area", weight="w").loc["p", ["a", "a_var"]].tolist() == [
        0.1,
        0,
    ]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("w", -1, "negative for row 8"),
        ("w", np.nan, "missing.*row 8"),
        ("area", None, "blank in data rows 8"),
    ],
)
def test_bad_records_are_named(records, name, value, message):
    records.loc[7, name] = value
    with pytest.raises(gs.InputError, match=message):
        gs.direct(records, "a", area="area", weight="w")


@quiet("Data")
def test_smoothing_recovers_the_variance_function_and_feeds_the_model():
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(3000), np.append([1, 2, 2], rng.integers(3, 40, 2997)))
    noise = rng.multivariate_normal([0, 0], [[4, 3], [3, 9]], len(area))
    records = pd.DataFrame(noise + rng.normal(size=(3000, 2))[area], columns=["a", "b"]).assign(
        area=area
    )
    table = gs.direct(records, ["a", "b"], area="area")
    smooth = gs.smooth_variances(table)
    small = table.n < 5
    assert (smooth.a_smoothed == small).all() and smooth.filter(
        regex="(?<!deff)$"
    ).notna().all().all()
    pd.testing.assert_frame_equal(smooth.loc[~small, table.columns], table[~small])
    assert_allclose(smooth.a_var[small], 4 / table.n[small], rtol=0.1)
    assert_allclose((smooth.a_b_cov / np.sqrt(smooth.a_var * smooth.b_var))[small], 0.5, atol=0.05)
    fit = gs.fay_herriot(
        ["a ~ 1", "b ~ 1"], smooth, variance=["a_var", "b_var"], covariance={("a", "b"): "a_b_cov"}
    )
    assert fit.estimates["sampled"].all()
