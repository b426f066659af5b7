"""R's splm and lme4, and spreg, with each deliberate difference and its reason."""

from types import SimpleNamespace

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import geosae as gs
from tests.panel.designs import fit_panel, random_panel
from tests.support import expected, reference, reference_weights

pytestmark = pytest.mark.filterwarnings("ignore:::spreg")

FORMULAS = {
    "cigarette": "logc ~ logp + logpn + logy",
    "produc": "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
}
CASES = ["lag_random", "lag_fixed", "error_random", "error_fixed", "none_random"]


@pytest.mark.parametrize(
    ("folder", "case"),
    [(folder, case) for folder in FORMULAS for case in CASES]
    + [("cigarette", "lag_random_no_intercept")],
)
def test_every_reference_entry(folder, case, backend):
    table, (model, effects) = gs.read_table(reference(f"{folder}/data.csv")), case.split("_")[:2]
    formula = FORMULAS[folder] + " - 1" * case.endswith("intercept")
    fit = gs.spatial_panel(
        formula,
        table,
        area="state",
        time="year",
        w=reference_weights(f"{folder}/queen.csv"),
        model=model,
        effects=effects,
    )
    # splm leaves out Lee and Yu's correction for the period that fixed effects use up.
    splm = np.sqrt(1 - (effects == "fixed") / table["year"].nunique())
    ours = {
        "beta": fit.coefficients["estimate"],
        "beta_se": fit.coefficients["se"] * splm,
        "rho_se": fit.parameters["se"][0] * splm,
        "variance_ratio": (fit.sigma2_mu or 0) / fit.sigma2,
    }
    assert fit.converged and not fit.boundary
    for key, value in expected(folder)[case].items():
        assert_allclose(ours[key] if key in ours else getattr(fit, key), value, 1e-4, err_msg=key)


def for_spreg(table, w):
    weights = w.to_W()
    weights.transform = "r"
    return table[["y"]].to_numpy(), table[["x", "z"]].to_numpy(), weights


def statistics(fit):
    return gs.diagnose(fit).set_index("test")["statistic"]


LM_TESTS = ["LM lag", "LM error", "Robust LM lag", "Robust LM error"]


@pytest.mark.parametrize(("model", "peer"), [("lag", spreg.ML_Lag), ("error", spreg.ML_Error)])
def test_cross_sections_agree_with_spreg(model, peer):
    table, w, _ = random_panel(0, 80, 1, model)
    fit, theirs = fit_panel(table, w, time=None, model=model), peer(*for_spreg(table, w))
    assert_allclose([*fit.coefficients["estimate"], fit.rho], theirs.betas.ravel(), 1e-5)
    assert_allclose([*fit.coefficients["se"], fit.parameters["se"][0]], theirs.std_err, 1e-5)
    assert_allclose(fit.loglik, theirs.logll, 1e-8)
    y, x, weights = for_spreg(table, w)
    tests = spreg.LMtests(spreg.OLS(y, x), weights)
    assert_allclose(
        statistics(fit)[LM_TESTS], [tests.lml[0], tests.lme[0], tests.rlml[0], tests.rlme[0]]
    )


def test_panel_lm_tests_agree_with_spreg_on_the_stacked_data():
    table, w, W = random_panel(1)
    stacked = gs.weights.from_matrix(np.kron(np.eye(4), W), range(100))
    y, x, weights = for_spreg(table, stacked)
    tests = spreg.LMtests(spreg.OLS(y, x), weights)
    ours = statistics(fit_panel(table, w, effects="pooled"))[LM_TESTS]
    assert_allclose(ours, [tests.lml[0], tests.lme[0], tests.rlml[0], tests.rlme[0]])


def test_where_spregs_panel_lm_tests_differ():
    table, w, _ = random_panel(1)
    ours, arguments = statistics(fit_panel(table, w, effects="pooled")), for_spreg(table, w)
    lag, error, robust_lag, robust_error = (
        test(*arguments)[0]
        for test in (
            spreg.panel_LMlag,
            spreg.panel_LMerror,
            spreg.panel_rLMlag,
            spreg.panel_rLMerror,
        )
    )
    # spreg divides the squares by NT − k where the score test has NT.
    assert_allclose(error, ours["LM error"] * (97 / 100) ** 2)
    assert_allclose(
        [robust_lag, error + robust_lag - robust_error],
        ours[["Robust LM lag", "LM lag"]],
        rtol=0.07,
    )
    # Its panel_LMlag has tr² for T·tr, and so breaks the identity that the four must satisfy.
    assert_allclose(
        ours["LM lag"] + ours["Robust LM error"], ours["LM error"] + ours["Robust LM lag"]
    )
    assert not np.isclose(lag + robust_error, error + robust_lag, rtol=0.1)


def test_hausman_agrees_with_spreg_given_the_same_covariances(fit_cigarettes):
    fixed, random = fit_cigarettes(effects="fixed"), fit_cigarettes()

    def as_spreg(fit, *extra):
        betas = np.array([*fit.coefficients["estimate"], fit.rho, *extra])[:, None]
        return SimpleNamespace(rho=fit.rho, betas=betas, varb=fit._fitted.covariance[:-4, :-4], k=4)

    # spreg subtracts the covariances the other way round, which changes the sign.
    statistic = -spreg.panel_Hausman(as_spreg(fixed), as_spreg(random, random.theta))[0]
    assert_allclose([statistics(fixed)["Hausman"], statistics(random)["Hausman"]], statistic, 1e-5)


def test_spregs_own_hausman_rests_on_a_difference_that_is_no_covariance():
    """It lacks Lee and Yu's correction, so fixed effects seem more precise than random ones."""
    table, w, _ = random_panel(2, 40, 5)
    fixed = spreg.Panel_FE_Lag(*for_spreg(table, w))
    random = spreg.Panel_RE_Lag(*for_spreg(table, w))
    ours = fit_panel(table, w, effects="fixed")
    assert_allclose([*ours.coefficients["estimate"], ours.rho], fixed.betas.ravel(), 1e-5)
    assert (fixed.varb.diagonal() < 0.801 * ours._fitted.covariance.diagonal()[:3]).all()
    assert np.linalg.eigvalsh(fixed.varb - random.varb[1:, 1:])[0] < 0
