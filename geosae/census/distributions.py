"""Indicators of a distribution of incomes, be it a sample or a grid.

Along the last axis, `incomes` rise and `shares` are their probabilities. An indicator's
*influence* is what one household adds to it, up to a constant: its error is that of their mean.
"""

from collections.abc import Callable

import numpy as np

from geosae.census.indicators import POVERTY, QUANTILES
from geosae.linalg.blocks import Array


def shortfall(indicator: str, incomes: Array, line: Array | float) -> Array:
    """What a household adds to a poverty indicator."""
    gap = 1 - incomes / line
    return (gap > 0) * np.maximum(gap, 0) ** POVERTY[indicator]


def inequality(indicator: str, shares: Array, total: Callable[[Array], Array]) -> Array:
    """The Gini or the quintile ratio. `total` sums the incomes under some weights."""
    upto = shares.cumsum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        if indicator == "gini":
            return np.nan_to_num(total(shares * (2 * upto - shares - 1)) / total(shares))
        top, bottom = np.clip(upto - 0.8, 0, shares), np.clip(0.2 - upto + shares, 0, shares)
        poorest = total(bottom)
        return total(top) / np.where(poorest > 0, poorest, np.nan)


def sample_quantile(incomes: Array, shares: Array, probability: float) -> Array:
    """Halfway between two incomes where exactly that share lies below."""
    upto, last = shares.cumsum(axis=-1), shares.shape[-1] - 1
    sides = [
        np.minimum((upto < probability + slack).sum(axis=-1, keepdims=True), last)
        for slack in (-1e-9, 1e-9)
    ]
    low, high = (np.take_along_axis(incomes, side, -1)[..., 0] for side in sides)
    return (low + high) / 2


def of_sample(indicator: str, incomes: Array, shares: Array) -> Array:
    """An indicator that is no mean."""
    if indicator in QUANTILES:
        return sample_quantile(incomes, shares, QUANTILES[indicator])
    return inequality(indicator, shares, lambda weights: (weights * incomes).sum(axis=-1))


def influence(indicator: str, incomes: Array, shares: Array, size: float) -> Array:
    """Of an indicator that is no mean. `size` is the number of households behind the shares."""
    upto = shares.cumsum(axis=-1)
    if indicator in QUANTILES:
        # Woodruff's slope of the quantiles, over the share's own confidence interval.
        wanted = QUANTILES[indicator]
        reach = max(0.05, 1.96 * np.sqrt(wanted * (1 - wanted) / size))
        ends = max(wanted - reach, 0.005), min(wanted + reach, 0.995)
        low, high = (sample_quantile(incomes, shares, end)[..., None] for end in ends)
        middle = sample_quantile(incomes, shares, wanted)[..., None]
        return (incomes > middle) * (high - low) / (ends[1] - ends[0])
    value, parts = of_sample(indicator, incomes, shares)[..., None], shares * incomes
    with np.errstate(invalid="ignore", divide="ignore"):
        if indicator == "gini":
            lower = parts.cumsum(axis=-1) - parts / 2
            own = incomes * (2 * upto - shares - 1 - value) - 2 * lower
            return own / parts.sum(axis=-1, keepdims=True)
        low, high = (sample_quantile(incomes, shares, end)[..., None] for end in (0.2, 0.8))
        poorest = (np.clip(0.2 - upto + shares, 0, shares) * incomes).sum(axis=-1, keepdims=True)
        return (np.maximum(incomes - high, 0) + value * np.maximum(low - incomes, 0)) / poorest
