"""Each area's rate: the census's mean of the probability of a yes, in an unknown cluster."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import expit

from geosae.census.cells import Summary
from geosae.census.tabulation import place
from geosae.linalg.blocks import Array

_ETA = np.linspace(-30, 30, 3001)
_NODES = np.linspace(-7, 7, 113)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_VALUES_AT_ONCE, _SPREAD_STEPS = 1_000_000, 12


def marginal(eta: Array, sd: float) -> Array:
    """The mean of expit(η + v) over v ~ N(0, sd²)."""
    return np.interp(eta, _ETA, _table(sd))


def slope(eta: Array) -> Array:
    """Of the logistic curve. Where it is flat, a cell's mix of covariates does not matter."""
    return expit(eta) * expit(-eta) + 1e-12


def rates(
    census: Summary,
    coefficients: Array,
    effects: Array,
    cluster_sd: Array,
    advance: Callable[[int], None] = lambda count: None,
) -> tuple[Array, Array]:
    """(parts, areas, draws) rates, and the (parts, areas) variance of a real area about them.

    The households of a cell differ a little in x′β, which counts as more of the cluster's variance.
    """
    cells, count = census.coarse, len(cluster_sd)
    within = np.einsum("ij,ij->j", coefficients, census.within @ coefficients)
    variances = cluster_sd**2 + np.maximum(within, 0)
    nodes = np.linspace(variances.min(), variances.max() + 1e-9, _SPREAD_STEPS)
    table = np.array([_table(np.sqrt(own)) for own in nodes])
    down, lower = place(nodes, variances)

    keys, each = cells.part * len(census.ids) + cells.area, np.arange(len(cells.area))
    shape = census.parts * len(census.ids), len(each)
    summing = sparse.csr_array((cells.weight, (keys, each)), shape=shape)
    sums, noise = np.empty((shape[0], count)), np.zeros(len(each))
    step = max(_VALUES_AT_ONCE // len(each), 1)
    for start in range(0, count, step):
        part = slice(start, start + step)
        own = table[down[part]] + lower[part, None] * np.diff(table, axis=0)[down[part]]
        across, right = place(_ETA, cells.means @ coefficients[:, part] + effects[cells.area, part])
        across += np.arange(len(own)) * len(_ETA)
        below = own.ravel()[across]
        chances = below + right * (own.ravel()[across + 1] - below)
        sums[:, part] = summing @ chances
        noise += (chances * (1 - chances)).sum(axis=1) / count
        advance(len(own))
    found, people = sums.reshape(census.parts, -1, count), np.maximum(census.people, 1e-100)
    found[0] = found.sum(axis=0)
    return found / people[:, :, None], census.by_part(cells, cells.squares * noise) / people**2


def _table(sd: float) -> Array:
    return expit(_ETA[:, None] + sd * _NODES) @ _WEIGHTS
