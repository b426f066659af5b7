"""Checks that suit yes/no answers, and the score by which such fits are compared."""

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit

from geosae.bayesian.latent import Parameters
from geosae.diagnostics.checks import by_p
from geosae.linalg.blocks import Array
from geosae.poststratification.logistic import Logistic
from geosae.poststratification.posterior import Draws
from geosae.poststratification.rates import marginal
from geosae.results.result import Check

_BANDS = 10
# A band's rate is notably off by this share of itself, or of what it lacks from 1.
_NOTABLE = 0.2


def left_out_score(model: Logistic, draws: Draws) -> float:
    """The log probability that the other records give each one's answer.

    That is 1/E[1/p], which for a normal η has a closed form.
    """
    cases, trials = model.family.y[model.surveyed, 0], model.family.size[model.surveyed, 0]
    yes, no = (log_expit(sign * draws.mean - draws.variance / 2) for sign in (1, -1))
    return float(cases @ yes + (trials - cases) @ no)


def calibration(model: Logistic, draws: Draws, fitted: Array) -> Check:
    """Cases against the expected ones, in bands of the risk that the covariates give.

    `fitted` is each row's x′β̂. The expected cases include the effects, so that what is left is
    binomial, as in Hosmer and Lemeshow's test.
    """
    cases, trials = model.family.y[model.surveyed, 0], model.family.size[model.surveyed, 0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    chances = expit(draws.mean[:, None] + np.sqrt(draws.variance)[:, None] * nodes) @ weights
    chances /= weights.sum()
    edges = np.quantile(
        fitted, np.arange(1, _BANDS) / _BANDS, weights=trials, method="inverted_cdf"
    )
    bands = np.unique(
        np.searchsorted(np.round(edges, 9), np.round(fitted, 9)), return_inverse=True
    )[1]
    if bands.max() < 2:
        return Check("calibration")
    totals = np.bincount(bands, trials)
    seen, expected = (
        np.bincount(bands, cases) / totals,
        np.bincount(bands, trials * chances) / totals,
    )
    scores = (
        (seen - expected) * totals / np.sqrt(np.bincount(bands, trials * chances * (1 - chances)))
    )
    worst, statistic = int(np.abs(scores).argmax()), float(scores @ scores)
    large = abs(seen - expected)[worst] > _NOTABLE * min(expected[worst], 1 - expected[worst])
    p = stats.chi2.sf(statistic, len(totals) - 2)
    return by_p(
        "calibration", statistic, p, large, seen=100 * seen[worst], expected=100 * expected[worst]
    )


def area_residuals(model: Logistic, fitted: Array, parameters: Parameters) -> Array:
    """Each area's cases less what its covariates predict, over their standard deviation."""
    cases, trials = model.family.y[model.surveyed, 0], model.family.size[model.surveyed, 0]
    areas, clusters = model.areas[model.surveyed], model.clusters[model.surveyed]
    variances = {name: value**2 for name, value in parameters.items() if name.endswith("_sd")}
    variances.pop("candidate_sd", None)  # `fitted` has their part.
    chances = marginal(fitted, float(np.sqrt(sum(variances.values()))))
    slopes, cluster_variance = trials * chances * (1 - chances), variances.pop("cluster_sd", 0.0)
    by_area = np.bincount(areas, slopes, model.count)
    by_cluster = np.bincount(areas, slopes * np.bincount(clusters, slopes)[clusters], model.count)
    variance = by_area + cluster_variance * by_cluster + sum(variances.values()) * by_area**2
    gaps = np.bincount(areas, cases - trials * chances, model.count)
    return gaps / np.sqrt(np.where(variance > 0, variance, np.nan))
