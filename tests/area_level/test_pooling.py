"""With `n`, the fit is the plain one of variances that were pooled by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from tests.area_level.dense_sum import years
from tests.support import area_names, column, planar_matrix, quiet

pytestmark = quiet("Boundary", "Mse")
FIGURES = ["estimate", "mse", "lower", "upper"]


def survey():
    """Areas of 1 to 6 clusters, of which those with one have no variance."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"n": np.tile(range(1, 7), 8), "x": rng.normal(size=48)}, area_names(48))
    for name in "ab":
        table[name] = np.exp(5 + 0.3 * table.x + rng.normal(0, 0.4, 48))
        table[f"{name}_var"] = (table[name] ** 2 * rng.uniform(0.02, 0.3, 48) / table.n).mask(
            table.n == 1
        )
    return table.assign(cov=rng.choice([-1, 0.5, 1], 48) * np.sqrt(table.a_var * table.b_var))


def unit(values, table):
    known = values.notna()
    return np.average((table.n * values)[known], weights=table.n[known] - 1)


def test_a_logarithm_pools_squared_cvs_and_correlations_and_removes_its_bias():
    table = survey()
    w = gs.weights.from_matrix(planar_matrix(48, np.random.default_rng(1)), area_names(48))
    options = {"variance": ["a_var", "b_var"], "covariance": {("a", "b"): "cov"}, "w": w}
    found = gs.fay_herriot(["a ~ x", "b ~ x"], table, n="n", transform="log", **options)
    logs = table[["x"]].assign(cov=unit(table["cov"] / table.a / table.b, table) / table.n)
    for name in "ab":
        logs[f"{name}_var"] = unit(table[f"{name}_var"] / table[name] ** 2, table) / table.n
        logs[name] = np.log(table[name]) + logs[f"{name}_var"] / 2
    right = gs.fay_herriot(["a ~ x", "b ~ x"], logs, **options).estimates
    assert_allclose(np.log(found.estimates[["lower", "upper"]]), right[["lower", "upper"]], 1e-7)
    assert found.estimates["sampled"].all()
    assert_allclose(column(found, "direct", "a"), table.a)


def test_periods_and_groups():
    table, w, _ = years()
    table["n"] = np.resize([1, 2, 4, 6], len(table))
    options = {"area": "area", "time": "year", "group": "region", "w": w}
    found = gs.fay_herriot("y ~ x", table, se="se", n="n", **options)
    pooled = unit((table.se**2).mask(table.y.isna()), table) / table.n
    right = gs.fay_herriot("y ~ x", table.assign(v=pooled), variance="v", **options)
    assert_allclose(found.estimates[FIGURES], right.estimates[FIGURES], 1e-6)


def test_the_normal_family_of_bayes_pools_alike():
    table = survey()
    found = gs.bayes("a ~ x", table, family="normal", variance="a_var", n="n")
    assert_allclose(column(found, "direct_se") ** 2, unit(table.a_var, table) / table.n)


def test_an_area_with_dozens_of_clusters_keeps_most_of_its_variance():
    table = survey()
    table.loc[["a1", "a2"], ["n", "a_var"]] = [[36, 1000], [36, 10]]
    pooled = unit(table.a_var, table) / 36
    found = column(gs.fay_herriot("a ~ x", table, variance="a_var", n="n"), "direct_se")[1:3] ** 2
    assert_allclose(found, 0.75 * np.array([1000, 10]) + 0.25 * pooled)


@quiet("Data")
def test_a_rate_of_zero_is_data():
    table = survey().assign(a=lambda own: own.a / own.a.max() / 2, a_var=lambda own: 0.01 / own.n)
    table.loc[["a3", "a6"], ["a", "a_var"]] = [[0, 0], [0, np.nan]]
    for transform in (None, "logit"):
        fit = gs.fay_herriot("a ~ x", table, variance="a_var", n="n", transform=transform)
        rows = fit.estimates.set_index("area").loc[["a3", "a6"]]
        assert rows["sampled"].all() and (rows["estimate"] < rows["synthetic"] * 1.2).all()


def test_few_clusters_without_n_and_smoothing_before_a_logarithm_are_said():
    table = survey().dropna().assign(effective_clusters=lambda own: own.n)
    with pytest.warns(gs.GeosaeWarning, match='few clusters.*n="effective_clusters"'):
        gs.fay_herriot("a ~ x", table, variance="a_var")
    with pytest.warns(gs.GeosaeWarning, match="few clusters"):
        gs.bayes("a ~ x", table, family="normal", variance="a_var")
    many = table.assign(n=table.n + 30, effective_clusters=table.n + 30)
    assert not gs.fay_herriot("a ~ x", many, variance="a_var", transform="log").warnings
    with pytest.warns(gs.GeosaeWarning, match='smoothed before.*n="effective_clusters"'):
        gs.fay_herriot("a ~ x", gs.smooth_variances(many, "a"), variance="a_var", transform="log")


@pytest.mark.parametrize(
    ("change", "n", "message"),
    [
        ({"n": np.nan}, "n", "size is missing"),
        ({"n": 1}, "n", "no area has"),
        ({}, ["n", "n"], "one for each"),
    ],
)
def test_what_cannot_be_pooled_is_refused(change, n, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fay_herriot("a ~ x", survey().assign(**change), variance="a_var", n=n)
