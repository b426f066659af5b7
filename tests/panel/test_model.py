import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import geosae as gs
from geosae.errors import BoundaryWarning, DataWarning
from geosae.io.keys.periods import order_periods
from geosae.panel.likelihood import Space
from tests.panel.designs import fit_panel, random_panel
from tests.support import planar_matrix, quiet


def moments(parameters, X, W, model):
    """Mean and covariance of the stacked response."""
    *beta, rho, sigma2, sigma2_mu = parameters
    periods = len(X) // len(W)
    spread = np.kron(np.eye(periods), np.linalg.inv(np.eye(len(W)) - rho * W))
    effects = sigma2_mu * np.kron(np.ones((periods, periods)), np.eye(len(W)))
    if model == "error":
        return X @ beta, effects + sigma2 * spread @ spread.T
    return spread @ X @ beta, spread @ (effects + sigma2 * np.eye(len(X))) @ spread.T


@quiet("Island")
@pytest.mark.parametrize("model", ["lag", "error", "durbin"])
@pytest.mark.parametrize("standardize", [True, False])
def test_random_effects_against_the_dense_normal_likelihood(model, standardize, backend):
    table, w, W = random_panel(0, model=model, islands=2)
    W = W if standardize else np.sign(W)
    fit = fit_panel(table, w, model=model, standardize=standardize)
    y = table.y.to_numpy()
    X = np.column_stack([np.ones(100), table[["x", "z"]]])
    lag = np.kron(np.eye(4), W)
    X = np.column_stack([X, lag @ X[:, 1:]]) if model == "durbin" else X
    best = np.array([*fit.coefficients["estimate"], fit.rho, fit.sigma2, fit.sigma2_mu])
    mean, V = moments(best, X, W, model)
    assert_allclose(fit.loglik, stats.multivariate_normal.logpdf(y, mean, V))
    assert_allclose(fit.aic, 2 * len(best) - 2 * fit.loglik)

    shifted = [
        [moments(best + sign * step, X, W, model) for sign in (1, -1)]
        for step in 1e-5 * np.eye(len(best))
    ]
    slopes = [
        (stats.multivariate_normal.logpdf(y, *up) - stats.multivariate_normal.logpdf(y, *down))
        / 2e-5
        for up, down in shifted
    ]
    assert_allclose(slopes, 0, atol=1e-3)
    Vi = np.linalg.inv(V)
    parts = [((up[0] - down[0]) / 2e-5, Vi @ (up[1] - down[1]) / 2e-5) for up, down in shifted]
    covariance = np.linalg.inv(
        [[a @ Vi @ b + np.sum(A * B.T) / 2 for a, A in parts] for b, B in parts]
    )
    assert_allclose(
        [*fit.coefficients["se"], *fit.parameters["se"][:3]], np.sqrt(np.diag(covariance)), 1e-5
    )

    filtering = np.eye(100) - (model != "error") * fit.rho * lag
    rest = filtering @ y - X @ best[:-3]
    effects = (
        fit.sigma2_mu * np.tile(np.eye(25), 4) @ np.linalg.solve(filtering @ V @ filtering.T, rest)
    )
    assert_allclose(fit.estimates["effect"], np.tile(effects, 4), atol=1e-9)
    assert_allclose(fit.estimates["residual"], rest - np.tile(effects, 4), atol=1e-9)
    assert_allclose(fit.r2, 1 - (fit.estimates["residual"] ** 2).mean() / y.var())
    assert_allclose(fit.corr2, np.corrcoef(y, mean)[0, 1] ** 2)

    def impacts(parameters):
        own = parameters[1] * np.eye(25) + (parameters[3] * W if model == "durbin" else 0)
        effect = own if model == "error" else np.linalg.solve(np.eye(25) - parameters[-3] * W, own)
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / 25

    jacobian = np.array(
        [(impacts(best + step) - impacts(best - step)) / 2e-6 for step in 1e-6 * np.eye(len(best))]
    )
    row = fit.impacts().set_index("term").loc["x"]
    assert_allclose(row[["direct", "indirect", "total"]], impacts(best), atol=1e-9)
    assert_allclose(
        row[["direct_se", "indirect_se", "total_se"]],
        np.sqrt(np.diag(jacobian.T @ covariance @ jacobian)),
        1e-5,
        1e-9,
    )


@pytest.mark.parametrize("model", ["lag", "error", "durbin", "none"])
def test_twoways_equals_fixed_with_period_dummies(fit_cigarettes, model):
    twoways = fit_cigarettes(model=model, effects="twoways")
    dummies = fit_cigarettes("logc ~ logp + logpn + logy + C(year)", model=model, effects="fixed")
    terms = dummies.coefficients.set_index("term")
    assert_allclose(
        twoways.coefficients[["estimate", "se"]],
        terms.loc[twoways.coefficients["term"], ["estimate", "se"]],
        1e-5,
    )
    assert_allclose(
        twoways.period_effects[1:], terms.filter(like="C(year)", axis=0)["estimate"], 1e-5
    )
    assert_allclose([twoways.loglik, twoways.aic], [dummies.loglik, dummies.aic])


@pytest.mark.long
def test_coverage_of_rho_beta_and_the_impacts():
    matrix, covered = planar_matrix(60, np.random.default_rng(0)), []
    for seed in range(400):
        table, w, W = random_panel(seed, 60, 5, matrix=matrix)
        fit = fit_panel(table, w)
        direct, total = np.trace(np.linalg.inv(np.eye(60) - 0.4 * W)) / 60, 1 / 0.6
        impacts = fit.impacts().iloc[0]
        estimates = [
            fit.rho,
            *fit.coefficients["estimate"],
            *impacts[["direct", "indirect", "total"]],
        ]
        errors = [
            fit.parameters["se"][0],
            *fit.coefficients["se"],
            *impacts[["direct_se", "indirect_se", "total_se"]],
        ]
        covered.append(
            np.abs(np.subtract(estimates, [0.4, 1, 1, -0.5, direct, total - direct, total]))
            < 1.96 * np.array(errors)
        )
    print(np.mean(covered, axis=0))
    # Three binomial standard errors.
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.033)


def test_row_order_and_units_change_nothing(fit_cigarettes, cigarettes):
    fit = fit_cigarettes()
    shuffled = cigarettes.data.sample(frac=1, random_state=0)
    other = fit_cigarettes(data=shuffled.set_index(["state", "year"]))
    first, second = (
        result.estimates.set_index(["area", "time"]).sort_index() for result in (fit, other)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert_allclose(first["observed"], shuffled.set_index(["state", "year"]).sort_index()["logc"])
    scaled = fit_cigarettes(data=shuffled.assign(logc=shuffled.logc * 1e6))
    assert_allclose(scaled.coefficients["se"], fit.coefficients["se"] * 1e6, 1e-5)


@pytest.mark.parametrize("model", ["lag", "error", "none"])
def test_no_area_effect_is_a_flagged_result(model):
    table, w, _ = random_panel(1, rho=0)
    table[["y", "x", "z"]] -= table.groupby("area")[["y", "x", "z"]].transform("mean")
    with pytest.warns(BoundaryWarning, match="area effects is 0"):
        fit = fit_panel(table, w, model=model)
    assert fit.boundary and fit.converged and (fit.theta, fit.sigma2_mu) == (1, 0)
    assert np.isfinite(fit.parameters["se"]).all()
    assert_allclose(fit.loglik, fit_panel(table, w, model=model, effects="pooled").loglik)


@quiet("Boundary")
@pytest.mark.parametrize("model", ["lag", "error"])
def test_rho_at_its_bound_is_a_flagged_result(model):
    table, w, _ = random_panel(1)
    with pytest.warns(BoundaryWarning, match="ρ stopped"):
        fit = fit_panel(table.assign(y=table.y + 1e5 * table.time), w, model=model)
    assert fit.boundary and fit.rho == pytest.approx(0.999)
    assert (
        np.isfinite(fit.coefficients["se"]).all()
        and fit.impacts().filter(like="_se").notna().all().all()
    )


def test_bad_input_is_named(fit_cigarettes, cigarettes):
    table = cigarettes.data.assign(
        coast=lambda t: t.state.isin(["CA", "FL"]) * 1.0, late=lambda t: (t.year > 1970) * 1.0
    )
    table["early"] = 1 - table.late
    for options, message in [
        ({"data": table.drop(1)}, 'missing for AZ 1968.*incomplete="drop"'),
        (
            {"data": table.assign(logp=table.logp.mask(table.index == 1))},
            r"AZ 1968 \(missing values in logp\)",
        ),
        ({"data": pd.concat([table, table.head(1)])}, "duplicated for AL 1968"),
        ({"data": table[table.year == 1968]}, "at least two periods"),
        ({"time": None}, "time="),
        ({"formula": "logc ~ logp + coast", "effects": "fixed"}, "absorb coast"),
        ({"formula": "logc ~ logp + late", "effects": "twoways"}, "absorb late"),
        ({"formula": "logc ~ early + late"}, "late is a combination of Intercept, early"),
        ({"formula": "logc ~ log(logp)"}, "AL 1969|AL 19"),
        ({"w": None}, "needs spatial weights"),
        ({"model": "sac"}, "'durbin'"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            fit_cigarettes(**{"data": table} | options)


@quiet("Id")
def test_incomplete_areas_can_be_dropped(fit_cigarettes, cigarettes):
    with pytest.warns(DataWarning, match="1 incomplete area: AZ"):
        fit = fit_cigarettes(data=cigarettes.data.drop(1), incomplete="drop")
    pd.testing.assert_frame_equal(
        fit.estimates, fit_cigarettes(data=cigarettes.data.query("state != 'AZ'")).estimates
    )


@pytest.mark.parametrize(
    "periods",
    [
        [999, 2019, 2020],
        ["9", "10", "11"],
        ["wave 2", "wave 9", "Wave 10"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        ["2019Q4", "2020Q1", "2020Q2"],
        ["2020.9", "2020.10", "2021.1"],
        ["Sept 2019", "Maret 2020", "Agustus 2020"],
        ["Dec-19", "Jan-20", "Feb-20"],
        ["Jan", "Feb", "Apr"],
        ["Triwulan IV 2019", "Triwulan I 2020", "Triwulan II 2020"],
        ["31/12/2019", "15/01/2020", "01/02/2020"],
        ["12/31/2019", "01/15/2020", "02/01/2020"],
        ["2019-12-31", "2020-01-15", "2020-02-01"],
        ["2019/20", "2020/21", "2021/22"],
        [datetime.date(2019, 12, 31), datetime.date(2020, 1, 15), datetime.date(2020, 2, 1)],
        list(pd.to_datetime(["2019-12-31", "2020-01-15", "2020-02-01"])),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_periods_sort_as_a_person_expects(periods):
    codes, ordered = order_periods(pd.Series([periods[at] for at in (2, 0, 1, 0)]))
    assert ordered.tolist() == periods and codes.tolist() == [2, 0, 1, 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_ceiling_that_prunes_the_search_is_above_the_log_determinant(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(size=(12, 12)) * (rng.uniform(size=(12, 12)) < 0.25) * (1 - np.eye(12))
    space = Space(sparse.csr_array(matrix))
    for rho in np.linspace(*space.bounds, 30):
        assert space.logdet_ceiling(rho) >= np.linalg.slogdet(np.eye(12) - rho * matrix)[1] - 1e-12
