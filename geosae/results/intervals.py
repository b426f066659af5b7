"""95% intervals: of areas, regions and changes, and how benchmarking moves them.

A figure is either normal on its link's scale, with a `centre` and a `spread` there, or known by
draws. `reach` is an RMSE taken to the link's scale by the delta method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geosae.inputs.transforms import Link
from geosae.linalg.blocks import Array

Z95 = float(ndtri(0.975))
# A limit is at an end of the range if it is so many times as far out as the other, on the link.
_LOPSIDED = 2


class Estimated(NamedTuple):
    """Figures on the natural scale, with their errors."""

    estimate: Array
    mse: Array
    lower: Array
    upper: Array

    def widened(self) -> "Estimated":
        """With each estimate inside its limits. The mean of a rare share can lie beyond them."""
        lower, upper = np.minimum(self.lower, self.estimate), np.maximum(self.upper, self.estimate)
        return self._replace(lower=lower, upper=upper)


def reach(link: Link, estimate: Array, mse: Array) -> Array:
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        return np.sqrt(mse) * link.slope(estimate)


def lognormal_spread(reach: Array) -> Array:
    """The spread of a lognormal with this reach. It is the reach itself while that is small."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.logaddexp(0, 2 * np.log(reach)))


def normal_limits(link: Link, centre: Array, spread: Array) -> tuple[Array, Array]:
    """Symmetric on the link's scale, and so inside its domain."""
    with np.errstate(over="ignore"):
        return link.inverse(centre - Z95 * spread), link.inverse(centre + Z95 * spread)


def drawn_limits(draws: Array) -> tuple[Array, Array]:
    """From draws along the last axis."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=-1, method="hazen")
    return lower, upper


def with_further_error(link: Link, before: Estimated, variance: Array) -> Estimated:
    """The same estimates, with an independent error of this variance as well."""
    further = reach(link, before.estimate, variance)
    further = Z95 * np.where(np.isfinite(link.domain[0]), lognormal_spread(further), further)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, low, high = map(link.forward, (before.estimate, before.lower, before.upper))
    lower = link.inverse(centre - np.hypot(centre - low, further))
    upper = link.inverse(centre + np.hypot(high - centre, further))
    lower, upper = np.where(variance > 0, (lower, upper), (before.lower, before.upper))
    return Estimated(before.estimate, before.mse + variance, lower, upper)


def moved(link: Link, before: Estimated, adjustment: Array) -> Estimated:
    """After benchmarking. The MSE gains the squared adjustment, and the interval follows it."""
    estimate, mse = before.estimate + adjustment, before.mse + adjustment**2
    old, new = reach(link, before.estimate, before.mse), reach(link, estimate, mse)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = link.forward(before.lower), link.forward(before.upper)
        was = (high - low) / (2 * Z95)
        spread, offset = was * new / old, (low + high) / 2 - link.forward(before.estimate)
        # Where the RMSE was above the estimate, the ratio of reaches could close the interval.
        vague = np.isfinite(link.domain[0]) & (old > 1)
        spread = np.where(vague, np.maximum(spread, np.minimum(was, lognormal_spread(new))), spread)
        # A lopsided interval that narrows must not leave its estimate behind.
        offset = np.where(np.abs(offset) > Z95 * spread, offset * spread / was, offset)
        known = np.isfinite(spread)
        centre = link.forward(estimate) + np.where(known, offset, 0)
    lower, upper = normal_limits(link, centre, np.where(known, spread, new))
    lower, upper = _at_an_end(link, before, Estimated(estimate, mse, lower, upper))
    still = adjustment == 0
    return Estimated(
        estimate, mse, np.where(still, before.lower, lower), np.where(still, before.upper, upper)
    )


def _at_an_end(link: Link, before: Estimated, after: Estimated) -> tuple[Array, Array]:
    """A rate's limit at 0 or 100% would drag the other along, so each moves on its own."""
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, low, high = map(link.forward, (before.estimate, before.lower, before.upper))
        shift, growth = link.forward(after.estimate) - centre, np.sqrt(after.mse / before.mse)
        is_rate = np.isfinite(link.domain[1])
        at_top = is_rate & (high - centre > _LOPSIDED * (centre - low))
        at_bottom = is_rate & (centre - low > _LOPSIDED * (high - centre))
        lower = np.fmax(after.lower, after.estimate - growth * (before.estimate - before.lower))
        upper = np.fmin(after.upper, after.estimate + growth * (before.upper - before.estimate))
        bottom, top = link.inverse(low + np.fmin(shift, 0)), link.inverse(high + np.fmax(shift, 0))
    return (
        np.select([at_top, at_bottom], [lower, bottom], after.lower),
        np.select([at_top, at_bottom], [top, upper], after.upper),
    )
