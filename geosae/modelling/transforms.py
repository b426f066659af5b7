"""Between the natural scale of a table and the scale on which a model is fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from geosae.linalg.blocks import Array


@dataclass(frozen=True)
class Transform:
    """A link h, with what the delta method and the way back need."""

    domain: tuple[float, float]
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # h′ at a natural value
    mean: Callable[[Array, Array], Array]  # of h⁻¹ over a normal with this mean and variance


def _same(values: Array) -> Array:
    return values


def _expit_mean(mean: Array, variance: Array) -> Array:
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread, total = np.sqrt(variance), np.zeros_like(mean)
    for node, weight in zip(nodes, weights / weights.sum()):
        total += weight * expit(mean + node * spread)
    return total


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform((-np.inf, np.inf), _same, _same, np.ones_like, lambda mean, variance: mean),
    "log": Transform(
        (0, np.inf),
        np.log,
        np.exp,
        np.reciprocal,
        lambda mean, variance: np.exp(mean + variance / 2),
    ),
    "logit": Transform((0, 1), logit, expit, lambda rate: 1 / (rate * (1 - rate)), _expit_mean),
}
