"""Tests for choosing among the panel models. Each gives a χ² statistic and its freedom."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from geosae.errors import InputError
from geosae.linalg.sar import apply
from geosae.panel.fitting import Fitted, fit_panel
from geosae.panel.likelihood import Likelihood
from geosae.panel.spec import for_effects

ChiSquared = tuple[float, int]


def lagrange_multipliers(fitted: Fitted, weights: sparse.csr_array) -> dict[str, ChiSquared]:
    """LM tests for a lag and for error dependence, and each made robust to the other.

    They use the non-spatial fit with the same effects, on its transformed data.
    """
    panel, effects = fitted.panel, fitted.likelihood.effects
    plain = Likelihood(panel.y, panel.design, None, "none", effects).maximise()
    y, design = (
        values - (1 - plain.theta) * values.mean(axis=1, keepdims=True)
        for values in (panel.y, panel.design)
    )
    areas, periods = len(y), y.shape[1] - (effects == "fixed")
    sigma2 = plain.squares / (areas * periods)
    explained = design @ plain.beta
    residuals, pushed = y - explained, apply(weights, explained)
    by_lag, by_error = (
        np.vdot(residuals, apply(weights, values)) / sigma2 for values in (y, residuals)
    )
    flat = design.reshape(y.size, -1)
    unexplained = pushed.ravel() - flat @ np.linalg.lstsq(flat, pushed.ravel())[0]
    trace = periods * float((weights * (weights + weights.T)).sum())
    extra = float(unexplained @ unexplained) / sigma2
    tests = {"lm_lag": by_lag**2 / (extra + trace), "lm_error": by_error**2 / trace}
    # With only an intercept, a lag and error dependence are one and the same.
    if extra > 1e-9 * trace:
        share = trace / (extra + trace)
        tests["robust_lm_lag"] = (by_lag - by_error) ** 2 / extra
        tests["robust_lm_error"] = (by_error - share * by_lag) ** 2 / (trace * (1 - share))
    return {name: (float(value), 1) for name, value in tests.items()}


def likelihood_ratio(fitted: Fitted) -> ChiSquared | None:
    """ρ = 0 against the fit. Fixed effects use up one of the T periods."""
    likelihood = fitted.likelihood
    if likelihood.dependence == "none":
        return None
    share = 1 - (likelihood.effects == "fixed") / likelihood.periods
    return max(0.0, 2 * share * (fitted.solution.loglik - likelihood.profile(0.0).loglik)), 1


def hausman(fitted: Fitted) -> ChiSquared | None:
    """Fixed against random effects, over ρ and the coefficients that both estimate.

    Only directions in which fixed effects are the less precise count, so it is never negative.
    """
    likelihood, panel = fitted.likelihood, fitted.panel
    if likelihood.effects == "pooled":
        return None
    space, dependence = likelihood.space, likelihood.dependence
    if likelihood.effects == "fixed":
        with_intercept = panel.adding(np.ones((*panel.y.shape, 1)), ["Intercept"])
        fixed, random = fitted, fit_panel(with_intercept, space, dependence, "random")
    else:
        try:
            within = for_effects(panel.keeping(panel.varies(axis=1)), "fixed")
        except InputError:
            return None
        fixed, random = fit_panel(within, space, dependence, "fixed"), fitted

    def shared(fit: Fitted) -> tuple[np.ndarray, np.ndarray]:
        at = [fit.panel.terms.index(term) for term in fixed.panel.terms]
        at += [len(fit.panel.terms)] * (dependence != "none")
        return np.append(fit.solution.beta, fit.solution.rho)[at], fit.covariance[np.ix_(at, at)]

    (consistent, wide), (efficient, narrow) = shared(fixed), shared(random)
    gains, directions = eigh(wide - narrow, wide)
    counted = gains > 1e-8
    if not counted.any():
        return None
    contrasts = (consistent - efficient) @ directions[:, counted]
    return float((contrasts**2 / gains[counted]).sum()), int(counted.sum())
