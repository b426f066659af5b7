"""Missing responses, random period effects, SARAR, the bias correction and islands."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space
from scipy.optimize import minimize

import geosae as gs
from geosae.errors import DataWarning, IslandWarning
from tests.support import (
    area_names,
    planar_matrix,
    quiet,
    reference,
    reference_weights,
    standardised,
)

AREAS, PERIODS = 20, 5
NAMES = ["rho", "error_rho", "sigma2", "sigma2_mu", "sigma2_time"]
MATRIX = standardised(planar_matrix(AREAS, np.random.default_rng(0)))


def moments(values, beta, X):
    """The mean and covariance of y, stacked period by period."""
    lag, error = (np.linalg.inv(np.eye(AREAS) - rho * MATRIX) for rho in values[:2])
    inner = np.kron(np.eye(PERIODS), values[2] * error @ error.T + values[4])
    inner += np.kron(np.ones((PERIODS, PERIODS)), values[3] * np.eye(AREAS))
    spread = np.kron(np.eye(PERIODS), lag)
    return spread @ X @ beta, spread @ inner @ spread.T


def holed(share=0.12):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "area": area_names(AREAS) * PERIODS,
            "time": np.repeat(range(PERIODS), AREAS),
            "x": rng.normal(size=AREAS * PERIODS),
        }
    )
    mean, covariance = moments(
        [0.3, 0.3, 1, 1, 1], [1, 2], np.column_stack([np.ones(len(table)), table.x])
    )
    y = mean + np.linalg.cholesky(covariance) @ rng.normal(size=len(table))
    return table.assign(y=np.where(rng.random(len(y)) < share, np.nan, y))


def fit_table(table, matrix=MATRIX, **options):
    w = gs.weights.from_matrix(matrix, area_names(AREAS))
    return gs.spatial_panel(
        "y ~ x", table, area="area", time="time", w=w, **{"incomplete": "predict"} | options
    )


def values_of(fit):
    found = fit.parameters.set_index("name")
    found = found.rename({"rho": "error_rho"}) if fit.options["model"] == "error" else found
    return found.reindex(NAMES)


@pytest.mark.parametrize("effects", ["pooled", "random", "random_twoways", "fixed"])
@pytest.mark.parametrize("model", ["none", "lag", "error", "sarar"])
@quiet("Boundary")
def test_missing_responses_against_the_dense_marginal_likelihood(model, effects):
    table = holed()
    fit, seen = (
        fit_table(table.sample(frac=1, random_state=0), model=model, effects=effects),
        table.y.notna().to_numpy(),
    )
    X = np.column_stack([np.ones(len(table)), table.x])[:, int(effects == "fixed") :]
    found, y = values_of(fit)["estimate"], table.y.to_numpy()
    free, kept = found.notna().to_numpy(), np.eye(seen.sum())
    if effects == "fixed":  # The likelihood is that of the contrasts within the areas.
        kept = null_space(np.tile(np.eye(AREAS), PERIODS)[:, seen])

    def loglik(point):
        values = np.zeros(5)
        values[free] = point[: free.sum()]
        mean, covariance = moments(values, point[free.sum() :], X)
        root = np.linalg.cholesky(kept.T @ covariance[seen][:, seen] @ kept)
        return stats.multivariate_normal.logpdf(
            kept.T @ (y - mean)[seen], cov=stats.Covariance.from_cholesky(root)
        )

    ours = np.append(found[free], fit.coefficients["estimate"])
    bounds = (
        np.array([(-0.9, 0.95)] * 2 + [(1e-3, 50), (0, 50), (0, 50)])[free].tolist()
        + [(None, None)] * X.shape[1]
    )
    best = minimize(
        lambda point: -loglik(point), ours + 0.03, jac="3-point", bounds=bounds, tol=1e-13
    )
    assert_allclose(ours, best.x, atol=1e-4, rtol=1e-4)
    if effects != "fixed":
        assert fit.loglik == pytest.approx(loglik(ours), abs=1e-8)
        mean, covariance = moments(found.fillna(0).to_numpy(), ours[free.sum() :], X)
        weights = covariance[~seen][:, seen] @ np.linalg.inv(covariance[seen][:, seen])
        cells = table[~seen].merge(fit.estimates, on=["area", "time"])
        assert cells["predicted"].all() and fit.estimates["predicted"].sum() == len(cells)
        assert_allclose(cells["estimate"], mean[~seen] + weights @ (y - mean)[seen], 1e-7, 1e-8)
        variances = (covariance[~seen][:, ~seen] - weights @ covariance[seen][:, ~seen]).diagonal()
        moved = np.linalg.solve(
            np.eye(len(y)) - np.kron(np.eye(PERIODS), np.nan_to_num(found["rho"]) * MATRIX), X
        )
        rest, gram = (
            moved[~seen] - weights @ moved[seen],
            moved[seen].T @ np.linalg.solve(covariance[seen][:, seen], moved[seen]),
        )
        # What is left is the doubt about the spatial and variance parameters.
        left = (
            cells["predicted_se"] ** 2
            - variances
            - (rest @ np.linalg.solve(gram, rest.T)).diagonal()
        )
        assert left.min() > -1e-9 and (left.max() < 1e-9) == (
            model == "none" and effects == "pooled"
        )


@pytest.mark.parametrize(
    ("model", "effects"),
    [("sarar", "random"), ("lag", "random_twoways"), ("sarar", "random_twoways")],
)
@quiet("Boundary")
def test_standard_errors_against_the_dense_information(model, effects):
    table = holed(0)
    fit, X = (
        fit_table(table, model=model, effects=effects),
        np.column_stack([np.ones(len(table)), table.x]),
    )
    found = values_of(fit)
    point, free = (
        np.append(found["estimate"].fillna(0), fit.coefficients["estimate"]),
        np.append(found["estimate"].notna(), [True] * 2),
    )
    inverse = np.linalg.inv(moments(point[:5], point[5:], X)[1])
    ends = [
        [moments(at[:5], at[5:], X) for at in (point + step, point - step)]
        for step in 1e-5 * np.eye(7)[free]
    ]
    slopes = [[(up - down) / 2e-5 for up, down in zip(*pair)] for pair in ends]
    information = [
        [a @ inverse @ b + np.trace(inverse @ A @ inverse @ B) / 2 for a, A in slopes]
        for b, B in slopes
    ]
    assert_allclose(
        np.append(found["se"].dropna(), fit.coefficients["se"]),
        np.sqrt(np.linalg.inv(information).diagonal()),
        1e-5,
    )


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("sarar_fixed_lee_yu", {"model": "sarar", "effects": "fixed"}),
        ("sarar_random_baltagi_own", {"model": "sarar"}),
        (
            "lag_twoway_fixed_lee_yu_transformation_own",
            {"effects": "twoways", "bias_corrected": True},
        ),
        (
            "durbin_twoway_fixed_lee_yu_transformation_own",
            {"model": "durbin", "effects": "twoways", "bias_corrected": True},
        ),
        ("lag_twoway_random", {"effects": "random_twoways"}),
        ("none_twoway_random", {"model": "none", "effects": "random_twoways"}),
    ],
)
def test_the_production_references(key, options):
    every = json.loads(reference("produc/two_way_and_sarar.json").read_text())
    data, w = pd.read_csv(reference("produc/data.csv")), reference_weights("produc/queen.csv")
    fit = gs.spatial_panel(
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
        data,
        area="state",
        time="year",
        w=w,
        **options,
    )
    errors = fit.parameters.set_index("name")["se"]
    found = {
        "beta": fit.coefficients["estimate"],
        "beta_se": fit.coefficients["se"],
        "lag_rho": fit.rho or 0,
        "lag_rho_se": errors.get("rho"),
        "error_rho": fit.error_rho or 0,
        "error_rho_se": errors.get("error_rho"),
        "sigma2": fit.sigma2,
        "area_variance": fit.sigma2_mu,
        "time_variance": fit.sigma2_time,
        "time_effect": fit.period_effects,
        "loglik": fit.loglik,
    }
    for name in found.keys() & every[key].keys():
        assert_allclose(
            found[name],
            every[key][name],
            1e-4,
            1e-6 * (name in ("lag_rho", "time_effect")),
            err_msg=name,
        )
    if key == "sarar_fixed_lee_yu":
        assert fit.loglik == pytest.approx(every["sarar_fixed_own"]["loglik"])
        assert_allclose(fit.impacts()["total"], fit.coefficients["estimate"] / (1 - fit.rho))
    if key == "none_twoway_random":
        assert (
            gs.diagnose(fit).set_index("test").loc["Likelihood ratio for the period effect", "p"]
            < 1e-6
        )


def test_an_islands_own_intercept_frees_the_fit_of_the_responses_origin():
    table, matrix = holed(0), MATRIX.copy()
    matrix[:2], matrix[:, :2] = 0, 0
    with pytest.warns(IslandWarning) as said:
        plain, shifted, own, own_shifted = (
            fit_table(table.assign(y=table.y + shift), matrix, island_intercept=chosen)
            for chosen in (False, True)
            for shift in (0, 100)
        )
    assert sum("island_intercept=True" in str(one.message) for one in said) == 2
    assert abs(plain.rho - shifted.rho) > 0.1
    assert_allclose([own.rho, own.loglik], [own_shifted.rho, own_shifted.loglik], 1e-5)


def test_a_dummy_that_is_its_own_lag_gets_no_durbin_term():
    half = np.arange(AREAS) < 10
    matrix = np.equal.outer(half, half) * (np.abs(np.subtract.outer(*[np.arange(AREAS)] * 2)) == 1)
    w, table = (
        gs.weights.from_matrix(matrix, area_names(AREAS)),
        holed(0).assign(north=np.tile(half, PERIODS)),
    )
    with pytest.warns(DataWarning, match="lag of north"):
        fit = gs.spatial_panel(
            "y ~ x + north", table, area="area", time="time", w=w, model="durbin"
        )
    assert fit.coefficients["term"].tolist() == ["Intercept", "x", "north", "W*x"]


def test_what_cannot_be_predicted_is_named():
    table = holed()
    for data, options, message in [
        (table[1:], {}, "a0 0.*needs a row with its covariates"),
        (table.assign(x=table.x.mask(table.index == 1)), {}, "a1 0.*missing values in x.*drop"),
        (table, {"incomplete": "error"}, 'incomplete="predict"'),
        (
            table.assign(y=table.y.mask(table.area == "a4")),
            {"effects": "fixed"},
            "fixed.*none for a4",
        ),
        (table, {"effects": "twoways", "bias_corrected": True}, "balanced"),
        (holed(0), {"bias_corrected": True}, "twoways"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            fit_table(data, **options)


def test_predicted_cells_are_marked_and_all_checks_run(tmp_path, cigarettes, fit_cigarettes):
    data = cigarettes.data.assign(logc=cigarettes.data.logc.mask(cigarettes.data.index % 11 == 0))
    fit = fit_cigarettes(data=data, incomplete="predict", effects="random_twoways")
    assert (
        gs.choropleth(fit, cigarettes.areas, time=1970).get_legend().get_texts()[-1].get_text()
        == "Predicted"
    )
    assert gs.diagnose(fit).query("~test.str.contains('VIF|Choice|Pesaran')")["p"].notna().all()
    assert "26 missing values were predicted" in gs.write_report(
        fit, cigarettes.areas, tmp_path / "r.html"
    ).read_text("utf-8")
