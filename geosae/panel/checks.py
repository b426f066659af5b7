"""Choosing and checking a panel model."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from geosae.diagnostics.checks import by_p, moran, normality, outliers, testable
from geosae.linalg.blocks import Array
from geosae.panel.fitting import Fitted
from geosae.panel.model_choice import hausman, lagrange_multipliers, likelihood_ratio, period_effect
from geosae.results.result import Check


def panel_checks(
    fitted: Fitted,
    errors: Array,
    ids: pd.Index,
    periods: list[str],
    weights: sparse.csr_array | None,
) -> list[Check]:
    """The specification tests, then the checks of the (N, T) errors, whose rows follow `ids`."""
    order, form, seen = ids.argsort(), fitted.form, ~np.isnan(errors)
    effects, tests = form.effects, {}
    if weights is not None and seen.all() and not form.random_periods:
        tests = lagrange_multipliers(fitted, weights[order][:, order])
    tests |= {
        key: test
        for key, test in (
            ("likelihood_ratio", likelihood_ratio(fitted)),
            (f"hausman_{effects}", hausman(fitted)),
        )
        if test
    }
    checks = [
        by_p(key, statistic, stats.chi2.sf(statistic, freedom))
        for key, (statistic, freedom) in tests.items()
    ]
    if form.random_periods:
        checks.append(by_p("period_effect", *period_effect(fitted)))
    checks += [_lilliefors(errors[seen]), normality("normal_residuals", errors[seen])]
    design = fitted.panel.keeping(~fitted.panel.constant).design
    checks.append(_breusch_pagan(errors[order][seen[order]], design[seen[order]]))
    if errors.shape[1] > 1:
        checks.append(_durbin_watson(errors[seen.all(axis=1)], within=effects != "pooled"))
    if weights is not None:
        key = "moran_period" if periods[0] else "moran_left"
        checks += [
            moran(key, column, weights, ids, period=label)
            for label, column in zip(periods, errors.T)
        ]
    return [*checks, outliers(errors / np.nanstd(errors), ids)]


def _lilliefors(errors: Array) -> Check:
    from statsmodels.stats.diagnostic import lilliefors

    if not testable(errors):
        return Check("lilliefors")
    distance, p = lilliefors(errors)
    return by_p("lilliefors", distance, p, large=distance > 0.04)


def _breusch_pagan(errors: Array, design: Array) -> Check:
    """Koenker's form, which does not assume normality."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    if not design.shape[1]:
        return Check("breusch_pagan")
    covariates = design[:, np.ptp(design, axis=0) > 0]
    columns = np.column_stack([np.ones(len(errors)), stats.zscore(covariates)])
    statistic, p = het_breuschpagan(errors / errors.std(), columns)[:2]
    return by_p("breusch_pagan", statistic, p, large=statistic > 0.02 * len(errors))


def _durbin_watson(errors: Array, within: bool) -> Check:
    """Differences are taken within areas. The p-value uses the exact mean and variance under H₀."""
    areas, periods = errors.shape
    if areas < 3:
        return Check("durbin_watson")
    errors = errors - within * errors.mean(axis=1, keepdims=True)
    statistic = (np.diff(errors, axis=1) ** 2).sum() / (errors**2).sum()
    freedom = areas * (periods - within)
    trace = areas * (2 * periods - 2)
    square = areas * (6 * periods - 8)
    variance = 2 * (square - trace**2 / freedom) / (freedom * (freedom + 2))
    if variance <= 0:
        return Check("durbin_watson")
    return by_p(
        "durbin_watson",
        statistic,
        2 * stats.norm.sf(abs(statistic - trace / freedom) / np.sqrt(variance)),
        large=abs(statistic - trace / freedom) > 0.15,
    )
