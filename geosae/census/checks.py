"""The checks of a model that joins a survey to a census."""

import numpy as np
import pandas as pd
from scipy import stats

from geosae.census.scales import Scale
from geosae.diagnostics.checks import by_p
from geosae.errors import listing
from geosae.linalg.blocks import Array
from geosae.results.result import Check
from geosae.unit_level.mixed import MixedPredictor

# A household is named if it is this far out, in robust standard deviations, and moves the fit.
_OUTLYING = 4
_NOTABLE_GAP = 0.05


def same_covariates(covariates: pd.DataFrame) -> Check:
    differing = covariates.loc[covariates["problem"], "term"]
    details = {"terms": listing(differing)}
    return Check("same_covariates", len(differing), fired=bool(len(differing)), details=details)


def influential_households(best: MixedPredictor, scale: Scale, ids: pd.Index) -> Check:
    """Those without which something would move by more than its standard error.

    That is the coefficients (Cook's distance), their area's effect, or the mean income that the
    residuals imply for everyone.
    """
    model, residuals = best.fit.model, best.record_residuals()
    design, areas = model.columns[:, : model.terms], model.layout.areas
    variance = best.unit_variance + best.cluster_variance
    leverage = np.minimum((np.linalg.qr(design)[0] ** 2).sum(axis=1), 1 - 1e-6)
    cook = residuals**2 / variance * leverage / (1 - leverage) ** 2 / design.shape[1]

    moved = best.shrinkage[areas] * residuals / np.bincount(areas)[areas]
    effect = np.abs(moved) / np.sqrt(np.maximum(best.variances[areas], 1e-300))
    implied = scale.inverse(np.mean(model.columns[:, :-1] @ best.beta) + residuals)
    deviations = (implied - implied.mean()) ** 2
    mean = np.sqrt(deviations / np.maximum(deviations.sum() - deviations, 1e-300))
    is_outlying = np.abs(residuals) > _OUTLYING * stats.median_abs_deviation(
        residuals, scale="normal"
    )
    sizes = np.maximum(np.sqrt(cook), is_outlying * np.maximum(effect, mean))
    far = sizes > 1
    details = {"count": int(far.sum()), "areas": listing(ids[np.unique(areas[far])])}
    return Check("influence", float(sizes.max()), fired=bool(far.any()), details=details)


def overall_agreement(direct: Array, estimate: Array, sizes: Array, names: list[str]) -> Check:
    """Whether the sampled areas' (areas, D) figures add up to what the survey itself says."""
    known = ~np.isnan(direct).any(axis=1)
    if known.sum() < 5 or not names:
        return Check("overall")
    scores, chances, models, surveys = _agreement(direct[known], estimate[known], sizes[known])
    at = int(scores.argmax())
    p, model, survey = min(1.0, len(names) * chances[at]), float(models[at]), float(surveys[at])
    is_notable = abs(model - survey) > _NOTABLE_GAP * abs(survey)
    details = {"name": names[at], "model": model, "survey": survey}
    return by_p("overall", scores[at], p, is_notable, **details)


def regional_agreement(direct: Array, estimate: Array, sizes: Array, regions: pd.Index) -> Check:
    """The same for one response, in each region that has enough sampled areas."""
    found = {}
    for region in regions.unique().sort_values():
        own = (regions == region) & ~np.isnan(direct)
        if own.sum() >= 5:
            found[region] = np.ravel(_agreement(direct[own, None], estimate[own, None], sizes[own]))
    if len(found) < 2:
        return Check("regional")
    worst = min(found, key=lambda region: found[region][1])
    score, p, model, survey = found[worst].tolist()
    large = abs(model - survey) > 2 * _NOTABLE_GAP * abs(survey)
    details = {"name": worst, "model": model, "survey": survey}
    return by_p("regional", score, min(1.0, len(found) * p), large, **details)


def _agreement(direct: Array, estimate: Array, sizes: Array) -> tuple[Array, Array, Array, Array]:
    """By column: the t of the mean difference, its p-value, and the model's and survey's means."""
    shares, gaps = sizes / sizes.sum(), estimate - direct
    gap = shares @ gaps
    variance = shares**2 @ (gaps - gap) ** 2 / (1 - shares @ shares)
    scores = np.abs(gap) / np.sqrt(np.maximum(variance, 1e-300))
    p = 2 * stats.t.sf(scores, max(1 / (shares @ shares) - 1, 1))
    return scores, p, shares @ estimate, shares @ direct
