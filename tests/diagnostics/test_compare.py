import numpy as np
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from tests.support import column


def test_the_published_central_java_table(java, java_weights):
    """Ubaidillah et al.: mean RMSE of direct, univariate, multivariate and spatial estimates."""
    formulas, errors = ["y1 ~ x1 + x2 + x5", "y2 ~ x3 + x4 + x5"], ["se1", "se2"]
    joint = {"se": errors, "covariance": {("y1", "y2"): "cov12"}, "mse": "prasad_rao"}
    fits = {
        "univariate": [
            gs.fay_herriot(formula, java.data, se=se) for formula, se in zip(formulas, errors)
        ],
        "multivariate": gs.fay_herriot(formulas, java.data, **joint),
        "spatial": gs.fay_herriot(formulas, java.data[::-1], w=java_weights, **joint),
    }
    table = gs.compare(fits)
    assert table["model"].tolist() == 2 * ["direct", *fits]
    assert_allclose(
        table["mean_rmse"],
        [0.0434, 0.0412, 0.0403, 0.0402, 0.0567, 0.0544, 0.0530, 0.0527],
        atol=3e-4,
    )
    assert_allclose(
        table["aic"][1:4],
        [sum(fit.aic for fit in fits["univariate"]), fits["multivariate"].aic, fits["spatial"].aic],
    )
    assert_allclose(table["mean_cv"][3], column(fits["spatial"], "cv", "y1").mean())
    assert (table["reliable"] == 35).all() and (table["note"] == "").all()


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({}, {"formula": "food ~ x2"}, "different covariates"),
        ({"method": "ml"}, {"method": "ml", "transform": "log"}, "transforms differ"),
        ({}, {"method": "ml"}, "methods differ"),
        ({}, {"formula": "nonfood ~ x1"}, "different data"),
        ({"method": "fh"}, {"method": "moment"}, "does not maximise"),
        ({"method": "ml"}, {"method": "ml", "formula": "food ~ x2"}, None),
    ],
)
def test_likelihoods_are_ranked_only_where_they_can_be(java, first, second, reason):
    base = {"formula": "food ~ x1", "data": java.data, "se": "food_se"}
    table = gs.compare(
        {"a": gs.fay_herriot(**base | first), "b": gs.fay_herriot(**base | second)}
    ).query("model != 'direct'")
    assert (table[["aic", "bic"]].isna() == bool(reason)).all().all()
    assert table["note"].str.contains(reason or "^$").all()


def test_panels(fit_cigarettes):
    fits = {model: fit_cigarettes(model=model) for model in ("none", "lag", "error")}
    assert gs.compare(fits).set_index("model")["aic"].idxmin() == "error"


def test_poverty_maps_are_ranked_by_the_full_likelihood_of_the_incomes():
    made = gs.datasets.households()
    survey, options = made.data, {"area": "district", "line": 450_000, "mse": None}
    cases = {
        "short": ("schooling", "log"),
        "long": ("schooling + members", "log"),
        "untransformed": ("schooling + members", None),
    }
    means = survey.groupby("district")[["schooling", "members"]].mean()
    fits, expected = {}, []
    for name, (terms, transform) in cases.items():
        formula, census = f"income ~ {terms}", survey.drop(columns="income")
        fits[name] = gs.empirical_best(formula, survey, census, transform=transform, **options)
        scaled = survey.assign(income=np.log(survey["income"])) if transform else survey
        plain = gs.nested_error(formula, scaled, area="district", population=means, method="ml")
        expected.append(plain.aic + (2 * scaled["income"].sum() if transform else 0))
    table = gs.compare(fits).query("model != 'direct' and response == 'mean'")
    assert_allclose(table["aic"], expected, rtol=0, atol=1e-4)
    fewer = gs.empirical_best(formula, survey[1:], census, **options)
    assert "different data" in gs.compare(fits | {"fewer": fewer})["note"].iloc[-1]
