"""The adjusted variance is unbiased when all clusters' means are equally variable."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from tests.support import column, quiet

pytestmark = quiet("Data", "Boundary")


def clusters():
    """Areas that cross strata and share clusters, with a stratum of one cluster."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"psu": [*range(17), 0, 5], "area": list("aabbbccccddddeeeeba")})
    table["stratum"] = np.minimum(table.psu % 3 + 3 * (table.psu == 16), 3)
    table["N"] = table.stratum.map({0: 8, 1: 40, 2: 1000, 3: 2})
    return table.assign(w=rng.lognormal(0, 0.6, 19))


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "psu"},
        {"strata": "stratum"},
        {"cluster": "psu", "strata": "stratum"},
        {"cluster": "psu", "strata": "area"},
        {"cluster": "psu", "strata": "stratum", "fpc": "N"},
    ],
)
def test_the_expected_variance_is_the_true_one(design):
    """The estimate is a quadratic form, so its expectation is its sum over unit vectors."""
    table, names = clusters(), [f"y{at}" for at in range(19)]
    table[names] = np.eye(19)
    found = gs.direct(table, names, area="area", weight="w", **design)
    sampled = table.groupby("stratum").psu.transform("nunique") / table.N
    shares = table.w / table.groupby("area").w.transform("sum")
    true = (shares**2 * (1 - sampled if "fpc" in design else 1)).groupby(table.area).sum()
    assert_allclose(found.filter(regex="_var$").sum(axis=1), true)
    assert_allclose(found["effective_clusters"], 1 / (shares**2).groupby(table.area).sum())


@pytest.mark.parametrize("design", [{}, {"strata": "area"}, {"cluster": "psu"}])
def test_equal_weights_give_the_sample_covariance_over_n(design):
    table = clusters()[:17].assign(a=lambda own: np.sin(own.w), b=lambda own: own.w)
    found, groups = gs.direct(table, ["a", "b"], area="area", **design), table.groupby("area")
    assert_allclose(found["a_var"], groups.a.var() / groups.size())
    assert_allclose(found["a_b_cov"], groups.a.cov(table.b) / groups.size())


def test_a_response_with_gaps_has_its_own_effective_clusters():
    table = clusters().assign(y=lambda own: own.w.mask(own.psu == 2))
    found = gs.direct(table, "y", area="area", cluster="psu").loc["b"]
    assert_allclose(found[["effective_clusters", "y_effective_clusters"]], [4, 3])


@pytest.mark.parametrize("rule", ["adjust", "textbook"])
def test_the_household_models_show_the_errors_of_direct(rule):
    table = clusters().assign(x=lambda own: np.cos(own.psu), y=lambda own: 5 + np.sin(own.w))
    options = {"area": "area", "weight": "w", "few_clusters": rule}
    right = np.sqrt(gs.direct(table, "y", **options)["y_var"])
    means = table.groupby("area")[["x"]].mean()
    unit = gs.nested_error("y ~ x", table, population=means, **options)
    census = gs.empirical_best("y ~ x", table, table, indicators="mean", mse=None, **options)
    assert_allclose([column(unit, "direct_se"), column(census, "direct_se")], [right, right])


def test_an_fpc_that_is_the_same_everywhere_follows_the_weights_or_is_said():
    table = pd.DataFrame({"area": np.repeat(list("abcd"), 10), "y": np.sin(range(40)), "N": 80})
    plain = table.groupby("area").y.var() / 10
    for weight, sampled in ((8, 10 / 80), (2, 40 / 80)):
        found = gs.direct(table.assign(w=weight), "y", area="area", weight="w", fpc="N")
        assert_allclose(found["y_var"], plain * (1 - sampled))
    with pytest.warns(gs.GeosaeWarning, match="all together"):
        gs.direct(table, "y", area="area", fpc="N")


def test_replicates_need_their_weight_and_do_not_include_it():
    table = pd.DataFrame({"area": "a", "y": np.sin(range(12)), "w0": np.linspace(0.8, 1.2, 12)})
    names = [f"w{at}" for at in range(1, 13)]
    table[names] = (1 - np.eye(12)) * 12 / 11 * table[["w0"]].to_numpy()
    options = {"area": "area", "replicate_method": "jk1"}
    with pytest.raises(gs.InputError, match="--weight"):
        gs.direct(table, "y", replicate_weights=names, **options)
    means = np.array([np.average(table.y, weights=table[f"w{at}"]) for at in range(13)])
    found = gs.direct(table, "y", weight="w0", replicate_weights="w", **options)
    assert_allclose(found["y_var"], 11 / 12 * ((means[1:] - means[0]) ** 2).sum())
