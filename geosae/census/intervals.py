"""Intervals that stay in each indicator's range."""

import numpy as np

from geosae.inputs.transforms import Link
from geosae.linalg.blocks import Array
from geosae.results.intervals import Estimated, lognormal_spread, normal_limits, reach
from geosae.results.tails import tailed_rows, without_tails


def on_link(link: Link, estimate: Array, mse: Array) -> tuple[Array, Array]:
    """A centre and a spread. On a bounded scale that is a lognormal's, which a tiny rate needs."""
    low, high = link.domain
    inside = np.clip(estimate, low + 1e-300, high - 1e-12)
    plain = reach(link, inside, mse)
    return link.forward(inside), np.where(np.isfinite(low), lognormal_spread(plain), plain)


def summarised(
    link: Link, estimate: Array, mse: Array, effect_variance: Array
) -> tuple[Estimated, Array, Array, Array]:
    """The figures, their centres and spreads, and which of them are medians.

    `effect_variance` is that of the area's effect where its exponential multiplies a figure, and
    elsewhere 0. Such a figure is lognormal, so a far tail may decide its mean and its bootstrap.
    """
    centre, spread = on_link(link, estimate, mse)
    tailed = tailed_rows(Link("log"), np.zeros(estimate.shape), effect_variance)
    centre = np.where(tailed, centre - effect_variance / 2, centre)
    spread = np.where(tailed & ~np.isnan(mse), np.sqrt(effect_variance), spread)
    figures = Estimated(estimate, mse, *normal_limits(link, centre, spread))
    return without_tails(figures, link.inverse(centre), tailed), centre, spread, tailed
