"""Finite populations, replicate weights and weights in the unit-level model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning
from tests.support import column, expected, quiet, reference
from tests.unit_level.designs import fit_survey, survey

pytestmark = quiet("Data")


def same_as_r(table, truth):
    table = table.loc[truth["area"]]
    for ours, theirs in (("api00", "mean"), ("met_target", "proportion")):
        errors, known = np.array(truth[f"{theirs}_se"], dtype=float), table[f"{ours}_var"].notna()
        assert_allclose(table[ours], truth[theirs], 1e-8)
        assert_allclose(np.sqrt(table[f"{ours}_var"][known]), errors[known], 1e-8, 1e-10)
        assert known.any() and (np.nan_to_num(errors[~known]) < 1e-8).all()
    return table


@pytest.mark.parametrize(
    ("key", "design"), [("stratified", {"strata": "stype"}), ("clustered", {"cluster": "dnum"})]
)
def test_the_finite_population_correction_of_r_survey(key, design):
    truth, records = (
        expected("design")[f"{key}_fpc"]["by_county"],
        pd.read_csv(reference(f"design/{key}.csv")),
    )
    options = {"area": "cname", "weight": "pw", "fpc": "fpc", "few_clusters": "textbook"} | design
    table = same_as_r(gs.direct(records, ["api00", "met_target"], **options), truth).dropna(
        subset="api00_var"
    )
    effects = pd.Series(truth["mean_deff_replace"], truth["area"], float)[table.index]
    assert_allclose(table["api00_deff"], effects, 1e-8)
    if key == "clustered":
        assert (table["clusters"] == records.groupby("cname")["dnum"].nunique()[table.index]).all()
        shares = gs.direct(records.assign(fpc=15 / records.fpc), "api00", **options)
        assert_allclose(shares.loc[table.index, "api00_var"], table["api00_var"])


@pytest.mark.parametrize(
    ("key", "method"),
    [
        ("jk1", None),
        ("jkn", None),
        ("bootstrap_stratified", None),
        ("bootstrap_clustered", None),
        ("fay", "fay"),
        ("successive_difference", "sdr"),
    ],
)
def test_the_replicate_weights_of_r_survey(key, method):
    truth = expected("design")[f"replicate_{key}"]
    files = truth["data"], truth["file"] + ".gz"
    records = pd.concat(
        [pd.read_csv(reference(f"design/{file}")).drop(columns="cds") for file in files], axis=1
    )
    scale = None if method else truth["scale"] * np.array(truth["rscales"])
    table = gs.direct(
        records,
        ["api00", "met_target"],
        area="cname",
        weight="pw",
        replicate_weights="rep",
        replicate_method=method,
        replicate_scale=scale,
    )
    same_as_r(table, truth["centered_on_full_sample"]["by_county"])


def test_the_jackknife_of_a_mean_is_its_usual_variance_and_factors_are_refused():
    y = np.random.default_rng(0).normal(size=12)
    records = pd.DataFrame((1 - np.eye(12)) * 12 / 11).add_prefix("w").assign(y=y, area="a", big=50)
    table = gs.direct(records, "y", area="area", replicate_weights="w", replicate_method="jk1")
    assert_allclose(table[["y_var", "y_deff"]].iloc[0], [y.var(ddof=1) / 12, 1])
    for options, message in [
        ({"weight": "big", "replicate_method": "jk1"}, "factors"),
        ({}, "replicate_method="),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.direct(records, "y", area="area", replicate_weights="w", **options)


def test_smoothing_counts_clusters_and_takes_rounding_for_zero():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        records = pd.DataFrame({"area": np.repeat(range(100), 10 * rng.integers(1, 6, 100))})
        records = records.assign(
            block=np.arange(len(records)) // 10, y=rng.normal(size=len(records))
        )
        table = gs.direct(records, "y", area="area", strata="area", cluster="block")
        ratios.append(10 * gs.smooth_variances(table).loc[table.n == 10, "y_var"].mean())
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    exact, rounded = (
        gs.smooth_variances(
            table.assign(y=1 + table.y, y_var=table.y_var.mask(table.n == 20, zero))
        )
        for zero in (0, 1e-33)
    )
    assert_allclose(rounded["y_var"], exact["y_var"])


def test_weights_in_the_unit_level_model_solve_you_and_raos_equation():
    # With few areas the bootstrap, which counts g3 once, falls below the analytic MSE.
    records, population = survey(areas=80)
    equal, plain = (
        fit_survey(records.assign(w=7), population, weight="w"),
        fit_survey(records, population),
    )
    assert_allclose(
        equal.estimates[["estimate", "mse"]], plain.estimates[["estimate", "mse"]], 1e-9
    )
    w = pd.Series(np.random.default_rng(0).uniform(1, 9, len(records)), records.index)
    fit, drawn = (
        fit_survey(records.assign(w=w), population, weight="w", mse=mse, replicates=300)
        for mse in ("analytic", "bootstrap")
    )
    X, total = (
        np.column_stack([np.ones(len(w)), records[["x", "z"]]]),
        w.groupby(records.area).transform,
    )
    rest = records.y - X @ fit.coefficients["estimate"]
    gamma = fit.area_variance / (
        fit.area_variance + fit.unit_variance * total(lambda own: (own**2).sum() / own.sum() ** 2)
    )
    assert_allclose(
        X.T
        @ (w * (rest - gamma * (w * rest).groupby(records.area).transform("sum") / total("sum"))),
        0,
        atol=1e-7,
    )
    assert np.mean(column(drawn, "mse") / column(fit, "mse")) == pytest.approx(1, abs=0.08)


def test_records_without_a_response_and_shares_in_percent():
    records, population = survey()
    with pytest.warns(DataWarning, match="Left out 2 records without y"):
        fit = fit_survey(records.assign(y=records.y.mask(records.index < 2)), population)
    assert_allclose(
        column(fit, "estimate"), column(fit_survey(records[2:], population), "estimate")
    )
    with pytest.raises(gs.InputError, match="'x' is 0 or 1.*not in percent"):
        fit_survey(records.assign(x=records.index % 2), population.assign(x=50))
    with pytest.warns(DataWarning, match="'x'.*totals"):
        fit_survey(records, population.assign(x=1000 + population.x))
