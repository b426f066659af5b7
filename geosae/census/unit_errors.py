"""How a household's transformed income differs from x′β + u: normally, or as the residuals do.

That difference, the cluster's effect included, is  factor(area) · spread(x′β̂) · ε, but for
the tails of ε, which are the same for all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from geosae.linalg.blocks import Array, triangle
from geosae.unit_level.fitting import Fitted, fit_mixed
from geosae.unit_level.mixed import Layout, MixedModel
from geosae.unit_level.variances import draws

_STEP = 0.01  # of the table of ε, whose variance is about 1
# The spread stretches ε up to this size only. An outlier times a wide spread would otherwise
# decide a mean, through the exponential.
_CORE = 1.5
_NORMAL_REACH = 7.5
# With fewer records the errors are taken as normal, or their spread as free of the covariates.
_FEWEST_FOR_SHAPE, _FEWEST_FOR_SLOPES = 50, 200
FACTOR_RANGE = (0.3, 3.0)


@dataclass(frozen=True)
class UnitErrors:
    """Of a household in an area whose factor is 1."""

    points: Array  # of ε, with its distribution function there
    probabilities: Array
    sd: float
    fitted: Array  # values of x′β̂, with the relative spread there
    spreads: Array
    core: float = np.inf  # the |ε| up to which the spread applies

    def spread(self, fitted: Array) -> Array:
        return self.sd * np.interp(fitted, self.fitted, self.spreads)

    def scaled(self, scores: Array, spreads: Array) -> Array:
        return _stretched(scores, self.core, spreads, self.sd)

    def below(self, errors: Array, spreads: Array) -> Array:
        """The probability of an error below these."""
        scores = _stretched(errors, self.core * spreads, 1 / spreads, 1 / self.sd)
        return np.interp(scores, self.points, self.probabilities)


def _stretched(values: Array, limit: Array | float, inner: Array, outer: float) -> Array:
    """Times `inner` within ±limit, and what lies beyond it times `outer`."""
    inside = np.clip(values, -limit, limit)
    return inside * inner + (values - inside) * outer


@dataclass(frozen=True)
class Factors:
    """By area."""

    expected: Array
    sd: Array
    synthetic: Array  # without the area's own sample
    draws: Array  # (areas, count)


def normal_errors(fit: Fitted, count: int, rng: np.random.Generator) -> tuple[UnitErrors, Factors]:
    """All areas share one factor, which stands for the doubt about the variances."""
    layout, points = fit.best.fit.model.layout, np.arange(-_NORMAL_REACH, _NORMAL_REACH, _STEP)
    sd = np.sqrt(fit.best.unit_variance + fit.best.cluster_variance)
    doubt = 1 / (2 * len(layout.areas)) + sum(
        weight * (np.sqrt(own.unit_variance + own.cluster_variance) / sd - 1) ** 2
        for own, weight in fit.allowed
    )
    ones, drawn = np.ones(layout.count), np.exp(np.sqrt(doubt) * rng.standard_normal(count))
    errors = UnitErrors(points, ndtr(points), float(sd), np.zeros(1), np.ones(1))
    return errors, Factors(ones, 0 * ones, ones, np.outer(ones, drawn))


def flexible_errors(
    fit: Fitted, weights: Array | None, levels: Array, count: int, rng: np.random.Generator
) -> tuple[UnitErrors, Factors, Array]:
    """With each record's ε. `levels` are the areas' census means of x′β̂.

    The absolute residuals follow a nested-error model of their own, in x′β̂, its square and its
    area's level. Its area effects give the factors.
    """
    best, model = fit.best, fit.best.fit.model
    layout, fitted = model.layout, model.columns[:, :-1] @ best.beta
    shares = np.ones(len(fitted)) if weights is None else weights
    shares = shares / shares.sum()
    # An area's predicted effect takes up some of its own records' errors.
    variance = best.unit_variance + best.cluster_variance
    kept = np.maximum(1 - best.variances[layout.areas] / variance, 0.25)
    residuals = best.record_residuals() / np.sqrt(kept)
    sizes = np.abs(residuals) / (shares @ np.abs(residuals))
    within = (
        sizes
        - (np.bincount(layout.clusters, sizes) / np.bincount(layout.clusters))[layout.clusters]
    )
    if len(sizes) < _FEWEST_FOR_SHAPE or within.std() < 1e-6:
        return *normal_errors(fit, count, rng), residuals / np.sqrt(variance)

    low, high = np.quantile(fitted, [0.01, 0.99])
    nodes = np.linspace(low, high, 25)
    centre, unit = shares @ fitted, fitted.std() or 1.0
    scores = (np.clip(fitted, nodes[0], nodes[-1]) - centre) / unit
    own_levels = levels[layout.areas]
    levels = (np.clip(levels, own_levels.min(), own_levels.max()) - centre) / unit
    terms = np.column_stack([np.ones(len(sizes)), scores, scores**2, levels[layout.areas]])
    used = _usable(terms, len(layout.sampled))
    clusters = layout.clusters if layout.has_clusters else None
    by_area = Layout(layout.areas, layout.count, clusters)
    found = fit_mixed(MixedModel(by_area, np.column_stack([terms[:, used], sizes]), weights))

    slopes, typical = np.zeros(4), shares @ terms
    slopes[used] = found.best.beta
    at = (nodes - centre) / unit
    spreads = 1 + slopes[1] * (at - typical[1]) + slopes[2] * (at**2 - typical[2])
    spreads = np.clip(spreads, *FACTOR_RANGE)
    design = np.column_stack([np.tile(typical[:3], (len(levels), 1)), levels])[:, used]
    coefficients, effects = draws(found.allowed, count, rng)
    # The mean over the allowed variances, as a spread's own variance is often estimated at 0.
    expected = sum(weight * (design @ own.beta + own.effects) for own, weight in found.allowed)
    doubt = sum(weight * own.variances for own, weight in found.allowed)
    factors = Factors(
        np.clip(expected, *FACTOR_RANGE),
        np.sqrt(doubt),
        np.clip(design @ found.best.beta, *FACTOR_RANGE),
        np.clip(design @ coefficients + effects, *FACTOR_RANGE),
    )

    relative = np.interp(fitted, nodes, spreads) * factors.expected[layout.areas]
    sd = float(np.sqrt(shares @ (residuals / relative) ** 2))
    errors = _stretched(residuals, _CORE * sd * relative, 1 / (sd * relative), 1 / sd)
    errors -= shares @ errors
    return UnitErrors(*_smoothed(errors, shares), sd, nodes, spreads, _CORE), factors, errors


def _usable(terms: Array, sampled_areas: int) -> list[int]:
    """The constant, and those further terms that the earlier ones do not nearly give."""
    used = [0]
    if len(terms) < _FEWEST_FOR_SLOPES:
        return used
    for at in (1, 2, 3) if sampled_areas >= 10 else (1, 2):
        if abs(triangle(terms[:, [*used, at]])[-1, -1]) > 0.01 * np.sqrt(len(terms)):
            used.append(at)
    return used


def _smoothed(errors: Array, shares: Array) -> tuple[Array, Array]:
    """The distribution function, under a normal kernel and with the variance as it was."""
    quartiles = np.subtract(*np.quantile(errors, [0.75, 0.25])) / 1.349
    width = max(1.6 * min(quartiles, 1) * (shares @ shares) ** (1 / 3), 2 * _STEP)
    first = np.floor((errors.min() - 5 * width) / _STEP)
    places = errors / _STEP - first
    cells, size = places.astype(int), int(places.max() + 5 * width / _STEP) + 3
    mass = np.bincount(cells, shares * (1 + cells - places), size)
    mass += np.bincount(cells + 1, shares * (places - cells), size)
    mass = gaussian_filter1d(mass, width / _STEP, mode="constant")
    points = (first + np.arange(size) + 0.5) * _STEP / np.sqrt(1 + width**2 / (shares @ errors**2))
    return points, mass.cumsum() / mass.sum()
