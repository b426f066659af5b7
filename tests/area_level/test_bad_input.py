import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning
from tests.support import column, quiet

BASE = {
    "formula": ["y1 ~ x1 + x2", "y2 ~ x3"],
    "se": ["se1", "se2"],
    "covariance": {("y1", "y2"): "cov12"},
}


def changed(table, name, value):
    table = table.astype({name: object}) if isinstance(value, str) else table.copy()
    table.loc["Kudus", name] = value
    return table


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("x1", np.nan, "'x1' is missing for Kudus"),
        ("x1", np.inf, "'x1' is infinite for Kudus"),
        ("x1", "1O.3", "'1O.3' in Kudus"),
        ("y1", "twelve", "'twelve' in Kudus"),
        ("se2", -1, "'se2' is negative for Kudus"),
        ("cov12", 0.01, "beyond ±1 for Kudus"),
        ("cov12", np.nan, "'cov12' is missing for Kudus"),
    ],
)
def test_a_bad_cell_is_named(java, name, value, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fay_herriot(data=changed(java.data, name, value), **BASE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": ["y1 ~ x9", "y2 ~ x3"]}, "no column 'x9'"),
        (
            {"formula": ["y1 ~ x1 + x2 + I(x1 - x2)", "y2 ~ x3"]},
            r"I\(x1 - x2\) is a combination of x1, x2",
        ),
        ({"formula": ["y1 ~ log(x5 - 1)", "y2 ~ x3"]}, "not a finite number for Banjarnegara"),
        ({"formula": ["log(y1) ~ x1", "y2 ~ x3"]}, "transform="),
        ({"formula": ["y1 ~ x1", "y1 ~ x3"]}, "its own response"),
        ({"formula": ["y1 x1", "y2 ~ x3"]}, "must look like"),
        ({"formula": ["y1 ~ x1 +* x2", "y2 ~ x3"]}, "cannot be used"),
        ({"se": "se1"}, "its own standard error column"),
        ({"se": None}, "exactly one of"),
        ({"variance": ["se1", "se2"]}, "exactly one of"),
        ({"covariance": {("y1", "y3"): "cov12"}}, "'y3'"),
        ({"method": "moment"}, 'use method="reml" or "ml"'),
        ({"mse": "exact"}, "'prasad_rao'"),
        ({"transform": "logit"}, "rates from 0 to 1"),
        ({"area_variance": [1, -1]}, "non-negative"),
        ({"w": np.eye(35)}, "from_matrix"),
        ({"replicates": 0}, "at least 2"),
        ({"reliability": (50, 25)}, "rising"),
    ],
)
def test_a_bad_option_is_explained(java, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fay_herriot(data=java.data, **BASE | options)


def test_ids_areas_and_signs(java, java_weights):
    for table, options, message in [
        (
            java.data.rename({"Kudus": "Kuddus"}),
            {"w": java_weights},
            r"'Kuddus' \(closest: 'Kudus'",
        ),
        (java.data.rename({"Kudus": "PATI "}), {}, "duplicated: PATI, Pati"),
        (java.data.head(4), {}, "Too few areas"),
        (changed(java.data, "y1", 0), {"transform": "log"}, "not positive for Kudus"),
        (java.data, {"w": java_weights, "mse": "jackknife"}, '"bootstrap"'),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.fay_herriot(data=table, **BASE | options)


@pytest.mark.parametrize("value", [0, np.nan, 1e-17])
def test_a_zero_or_missing_variance_means_unsampled(java, value):
    with pytest.warns(DataWarning, match="Kudus: treated as unsampled"):
        fit = gs.fay_herriot(data=changed(java.data, "se1", value), **BASE)
    blank = gs.fay_herriot(data=changed(java.data, "y1", np.nan), **BASE)
    assert fit.estimates.query("not sampled")[["area", "response"]].to_numpy().tolist() == [
        ["Kudus", "y1"]
    ]
    assert_allclose(column(fit, "mse"), column(blank, "mse"))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_correlation_is_pulled_in(java, sign):
    product = sign * java.data.loc["Kudus", ["se1", "se2"]].prod()
    with pytest.warns(DataWarning, match="Kudus: pulled to ±0.99"):
        fit = gs.fay_herriot(data=changed(java.data, "cov12", product), **BASE)
    assert_allclose(
        column(fit, "estimate"),
        column(
            gs.fay_herriot(data=changed(java.data, "cov12", 0.99 * product), **BASE), "estimate"
        ),
    )


def test_three_correlations_must_fit_together():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(3 * rng.normal(size=(20, 3)), columns=list("abc")).assign(
        v=1.0, ab=0.1, ac=0.1, bc=0.1
    )
    options = {
        "variance": ["v"] * 3,
        "covariance": {tuple(pair): pair for pair in ("ab", "ac", "bc")},
    }
    formulas = [f"{name} ~ 1" for name in "abc"]
    table.loc[7, ["ab", "ac", "bc"]] = -0.5
    with pytest.warns(DataWarning, match="singular.* 7"):
        assert gs.fay_herriot(formulas, table, **options).converged
    table.loc[7, ["ab", "ac", "bc"]] = 0.9, 0.9, -0.9
    with pytest.raises(gs.InputError, match="contradict each other for 7"):
        gs.fay_herriot(formulas, table, **options)


def test_limits(java, monkeypatch):
    with pytest.raises(gs.InputError, match="21 responses; the limit is 20"):
        gs.fay_herriot(["y1 ~ 1"] * 21, java.data, se=["se1"] * 21)
    monkeypatch.setattr("geosae.limits.AREAS", 30)
    with pytest.raises(gs.InputError, match="35 areas; the limit is 30"):
        gs.fay_herriot("y1 ~ 1", java.data, se="se1")


@quiet("Data")
@pytest.mark.parametrize(
    ("argument", "name", "suggested"),
    [
        ("se", "RSE (%)", "CV"),
        ("se", "food_var", "variance"),
        ("variance", "Std. Error", "standard error"),
        ("variance", "cv_food", "CV"),
        ("variance", "se_squared", None),
        ("variance", "error variance", None),
        ("se", "se_from_rse", None),
    ],
)
def test_one_measure_of_error_given_for_another_warns(java, argument, name, suggested):
    table = java.data.rename(columns={"food_se": name})
    fit = gs.fay_herriot("food ~ x1", table, **{argument: name})
    found = re.findall(r"suggests a ([\w ]+)\.", fit.summary())
    assert found == ([suggested] if suggested else [])
