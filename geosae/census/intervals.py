"""Intervals that stay in each indicator's range."""

import numpy as np

from geosae.inputs.transforms import Link, MixedLink
from geosae.linalg.blocks import Array
from geosae.results.intervals import lognormal_spread, reach


def interval_link(names: list[str], transform: str | None) -> MixedLink:
    """The scales on which intervals are symmetric, so that they stay in their ranges."""
    amounts = Link("log" if transform in ("log", "box_cox") else None)
    return MixedLink(
        links=tuple(amounts if name in ("mean", "median") else Link("logit") for name in names)
    )


def on_link(link: Link, estimate: Array, mse: Array) -> tuple[Array, Array]:
    """A centre and a spread. On a bounded scale that is a lognormal's, which a tiny rate needs."""
    low, high = link.domain
    inside = np.clip(estimate, low + 1e-300, high - 1e-12)
    plain = reach(link, inside, mse)
    return link.forward(inside), np.where(np.isfinite(low), lognormal_spread(plain), plain)
