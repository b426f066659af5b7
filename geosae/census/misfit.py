"""What the model still misses: areas' inequality, and subgroups that differ from area to area.

Each is measured in the areas' samples, and then shrunk as a Fay-Herriot model would shrink it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from geosae.census.distributions import of_sample
from geosae.census.scales import Scale
from geosae.census.unit_errors import UnitErrors
from geosae.linalg.blocks import Array
from geosae.unit_level.mixed import Layout, MixedPredictor

_COPIES = 60
_FEWEST_RECORDS = 5
_SPREADS = np.linspace(0.02, 3, 60)  # in typical sampling errors


@dataclass(frozen=True)
class Misfit:
    """Of an indicator's logarithm, by area."""

    mean: Array
    variance: Array
    common: float  # to all areas
    draws: Array  # (areas, count)


def shrunk(deviations: Array, variances: Array, count: int, rng: np.random.Generator) -> Misfit:
    """The posterior of true deviations N(b, t²), seen with these variances. NaN marks no sample.

    b is normal and t half-normal, each on the scale of a typical sampling error.
    """
    known = np.isfinite(deviations) & (variances > 0)
    if not known.any():
        none = np.zeros(len(known))
        return Misfit(none, none, 0.0, np.zeros((len(known), count)))
    typical, seen = np.median(variances[known]), np.where(known, deviations, 0)
    between = typical * _SPREADS[:, None] ** 2
    precision = known / (between + np.where(known, variances, 1))  # (spreads, areas)
    level_variance = 1 / (precision.sum(axis=1) + 1 / typical)
    level = level_variance * (precision @ seen)
    logs = np.log(precision[:, known]).sum(axis=1) + np.log(level_variance) - _SPREADS**2
    weights = softmax((logs - precision @ seen**2 + level**2 / level_variance) / 2)

    own = between * precision
    means = own * seen + (1 - own) * level[:, None]
    mean = weights @ means
    spread = between * (1 - own) + (1 - own) ** 2 * level_variance[:, None]
    at = rng.choice(len(weights), count, p=weights)
    common = np.sqrt(level_variance[at]) * rng.standard_normal(count)
    noise = np.sqrt(between[at] * (1 - own[at])) * rng.standard_normal((count, len(known)))
    drawn = means[at] + (1 - own[at]) * common[:, None] + noise
    return Misfit(mean, weights @ (spread + (means - mean) ** 2), float(weights @ level), drawn.T)


def inequality_deviations(
    indicators: list[str],
    layout: Layout,
    scale: Scale,
    fitted: Array,
    spreads: Array,
    shape: UnitErrors,
    errors: Array,
    incomes: Array,
    persons: Array,
    rng: np.random.Generator,
) -> Array:
    """(indicators, 2, areas): each sample's log indicator less the model's, and its variance.

    The model's is the mean over copies of the sample, fitted + spreads·ε, in which each cluster
    has another's ε. That cancels the bias of an indicator from a small sample.
    """
    # Sorted by what the records hold, the copies do not depend on the order of the rows.
    order = np.lexsort((np.round(fitted, 9), persons, incomes, layout.clusters))
    clusters = layout.clusters[order] if layout.has_clusters else np.arange(len(order))
    sizes = np.bincount(clusters)
    starts, errors = sizes.cumsum() - sizes, errors[order]
    ends = np.searchsorted(layout.areas[order], np.arange(layout.count + 1))
    errors = errors[np.lexsort((rng.random(len(order)), clusters))]
    found = np.full((len(indicators), 2, layout.count), np.nan)
    for area in np.flatnonzero(np.diff(ends) >= _FEWEST_RECORDS):
        places = np.arange(ends[area], ends[area + 1])
        rows, own = order[places], clusters[places] - clusters[places[0]]
        donors = _donors(sizes, sizes[clusters[places[0]] : clusters[places[-1]] + 1], rng)[:, own]
        turns = rng.integers(sizes.max(), size=(_COPIES, own[-1] + 1))[:, own]
        drawn = errors[starts[donors] + (places + turns) % sizes[donors]]
        drawn = scale.inverse(fitted[rows] + shape.scaled(drawn, spreads[rows]))
        values = np.vstack([incomes[rows], drawn])
        ranks = values.argsort(axis=1)
        values, shares = np.take_along_axis(values, ranks, 1), persons[rows][ranks]
        for at, indicator in enumerate(indicators):
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = np.log(of_sample(indicator, values, shares / shares[0].sum()))
                found[at, :, area] = logs[0] - logs[1:].mean(), logs[1:].var(ddof=1)
    return found


def _donors(sizes: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """(copies, wanted) clusters that are about as large, so that few residuals are used twice."""
    by_size = np.argsort(sizes, kind="stable")
    first = np.searchsorted(sizes[by_size], np.minimum(wanted, np.median(sizes)))
    return by_size[rng.integers(first, len(sizes), size=(_COPIES, len(wanted)))]


def subgroup_spread(best: MixedPredictor, members: Array, rng: np.random.Generator) -> float:
    """By how much a subgroup's true mean of transformed incomes strays from its area's model."""
    layout, residuals = best.fit.model.layout, best.record_residuals()
    areas, count = layout.areas, layout.count
    inside, everyone = np.bincount(areas, members, count), np.bincount(areas, minlength=count)
    contrast = members / np.maximum(inside, 1)[areas] - 1 / everyone[areas]
    by_cluster = np.bincount(layout.clusters, contrast)
    variances = best.unit_variance * np.bincount(areas, contrast**2, count)
    variances += best.cluster_variance * (layout.summing @ by_cluster**2)
    is_split = (inside > 0) & (inside < everyone)
    deviations = np.where(is_split, np.bincount(areas, contrast * residuals, count), np.nan)
    found = shrunk(deviations, variances, 1, rng)
    return float(np.sqrt(np.mean(found.mean**2 + found.variance)))
