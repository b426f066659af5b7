"""Published tables and R's sae and msae."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from tests.support import column, expected, reference, reference_weights


def check_univariate(fit, truth, tolerance):
    assert fit.converged and not fit.boundary
    assert_allclose(fit.area_covariance.iloc[0, 0], truth["variance"], tolerance)
    assert_allclose(fit.coefficients["estimate"], truth["beta"], tolerance)
    assert_allclose(fit.coefficients["se"], truth["beta_se"], tolerance)
    assert_allclose(fit.loglik, truth["loglik"], tolerance)
    assert_allclose(column(fit, "estimate"), truth["estimate"], tolerance)
    assert_allclose(column(fit, "mse"), truth["mse"], tolerance)


@pytest.mark.parametrize("method", ["reml", "ml", "fh"])
def test_milk(method):
    table = gs.read_table(reference("milk/data.csv"), id="SmallArea")
    fit = gs.fay_herriot("yi ~ C(MajorArea)", table, variance="var", method=method)
    check_univariate(fit, expected("milk")[method], 1e-6)
    assert fit.coefficients["term"].tolist()[:2] == ["Intercept", "C(MajorArea)[T.2]"]


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_grapes(method):
    table = pd.read_csv(reference("grapes/data.csv"))
    w = reference_weights("grapes/weights.csv")
    fit = gs.fay_herriot(
        "grapehect ~ 0 + area + workdays",
        table,
        area="municipality",
        variance="var",
        w=w,
        method=method,
    )
    truth = expected("grapes")[method]
    check_univariate(fit, truth, 1e-5)
    assert_allclose(fit.rho, truth["rho"], 1e-5)


def test_jember():
    table = gs.datasets.jember().data
    formula = "expenditure ~ 0 + " + " + ".join(f"z{number}" for number in range(1, 9))
    fit = gs.fay_herriot(formula, table, se="se", method="ml", mse="prasad_rao")
    assert_allclose(fit.area_covariance.iloc[0, 0], 2.80108e11, 1e-5)
    assert_allclose(column(fit, "estimate"), table["published_estimate"], atol=1, rtol=0)
    assert_allclose(column(fit, "rmse"), table["published_rmse"], 3e-4)
    corrected = column(gs.fay_herriot(formula, table, se="se", method="ml"), "rmse")
    assert 1.005 < (corrected / table["published_rmse"]).max() < 1.0085


def test_three_responses():
    table = gs.read_table(reference("three_responses/data.csv"), id="area")
    fit = gs.fay_herriot(
        [f"Y{k} ~ X1 + X2" for k in (1, 2, 3)],
        table,
        variance=["v1", "v2", "v3"],
        covariance={(f"Y{a}", f"Y{b}"): f"v{a}{b}" for a, b in ("12", "13", "23")},
    )
    truth = expected("three_responses")
    assert_allclose(np.diag(fit.area_covariance), truth["variance"], 2e-4)
    assert_allclose(fit.coefficients["estimate"], truth["beta"], 2e-4)
    assert_allclose(fit.coefficients["se"], truth["beta_se"], 2e-4)
    for name in ("estimate", "mse"):
        assert_allclose(column(fit, name), np.ravel(list(truth[name].values())), 2e-4)


@pytest.mark.parametrize("mse", ["analytic", "prasad_rao"])
@pytest.mark.parametrize(
    "case",
    [
        "multivariate",
        "spatial_multivariate",
        "spatial_multivariate_unstructured",
        "spatial_multivariate_unsampled",
    ],
)
def test_central_java(case, mse):
    table = gs.read_table(reference("central_java/data.csv"), id="district")
    if "unsampled" in case:
        table.loc[["Batang", "Kudus", "Kota Magelang", "Wonogiri"], ["y1", "y2"]] = np.nan
        table.loc["Brebes", "y2"] = np.nan
    fit = gs.fay_herriot(
        ["y1 ~ x1 + x2 + x5", "y2 ~ x3 + x4 + x5"],
        table,
        se=["se1", "se2"],
        covariance={("y1", "y2"): "cov12"},
        w=reference_weights("central_java/queen.csv") if "spatial" in case else None,
        area_covariance="unstructured" if "unstructured" in case else "diagonal",
        mse=mse,
    )
    truth = expected("central_java")[case]
    assert fit.rho == (pytest.approx(truth["rho"], rel=1e-5) if "rho" in truth else None)
    assert_allclose(fit.area_covariance, truth["area_covariance"], 1e-5)
    assert_allclose(fit.parameters["se"], truth["parameter_se"], 1e-5)
    assert_allclose(fit.coefficients["estimate"], truth["beta"], 1e-5)
    assert_allclose(fit.coefficients["se"], truth["beta_se"], 1e-5)
    for response in ("y1", "y2"):
        assert_allclose(column(fit, "estimate", response), truth["estimate"][response], 1e-5)
        key = "mse" if mse == "analytic" else "mse_prasad_rao"
        assert_allclose(column(fit, "mse", response), truth[key][response], 1e-5)
