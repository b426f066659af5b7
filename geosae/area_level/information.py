"""The sampling variance and bias of the variance parameters δ̂."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from geosae.area_level.estimators import variance_and_bias
from geosae.area_level.likelihood import Likelihood
from geosae.linalg import blocks as block
from geosae.linalg import probes
from geosae.linalg.blocks import Array
from geosae.linalg.sar import RHO_MARGIN


@dataclass(frozen=True)
class Uncertainty:
    """Of δ̂. `working` and `bias` are 0 for a ρ that the MSE treats as known."""

    covariance: Array  # for standard errors
    working: Array  # for the MSE
    bias: Array
    rho_fixed: bool = False


def uncertainty(likelihood: Likelihood, seed: int = 0) -> Uncertainty:
    """F⁻¹ and the bias, under the boundary rule: a ρ at its bound or with se > 1 is known."""
    problem, count = likelihood.problem, likelihood.covariance.count
    if not count:
        return Uncertainty(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
    bias, rho_fixed = np.zeros(count), False
    if problem.size == 1 and likelihood.rho is None:
        variance, bias[0] = variance_and_bias(likelihood)
        covariance = working = np.array([[variance]])
    else:
        matrix = fisher_information(likelihood, seed)
        covariance = working = _inverse(matrix)
        if likelihood.rho is not None:
            at_bound = abs(likelihood.rho) >= RHO_MARGIN
            rho_fixed = at_bound or not 0 < covariance[-1, -1] <= 1
        if rho_fixed:
            working = np.pad(_inverse(matrix[:-1, :-1]), (0, 1))
            if at_bound:
                covariance = working.copy()
                covariance[-1, -1] = np.nan
    if problem.method == "ml":
        bias = -0.5 * working @ likelihood.quadratic_forms(likelihood.weighted_design)
    return Uncertainty(covariance, working, bias, rho_fixed)


def fisher_information(likelihood: Likelihood, seed: int = 0) -> Array:
    """F_kl = ½ tr(P G_k P G_l)."""
    covariance, (areas, size) = likelihood.covariance, likelihood.problem.y.shape
    if covariance.precision is not None:
        noise = probes.trace_probes(areas, 2 * size, areas * size, seed)
        return _traces(likelihood, likelihood.project, noise) / 2
    # V⁻¹ is block-diagonal, so a few probes are exact, and P differs from it by a low rank.
    total = _traces(likelihood, covariance.solve, probes.block_probes(areas, 2 * size))
    moved = covariance.derivatives(likelihood.weighted_design)
    small = [block.inner(likelihood.weighted_design, vectors) for vectors in moved]
    return (total - 2 * _gram(moved, covariance.solve) + _gram(small, lambda matrix: matrix)) / 2


def _traces(
    likelihood: Likelihood, weigh: Callable[[Array], Array], noise: Iterable[Array]
) -> Array:
    """tr(A G_k A G_l) as the mean of (G_k Az)′A(G_l Az) over z with covariance V, as AVA = A."""
    covariance = likelihood.covariance
    total = np.zeros((covariance.count,) * 2)
    for batch in noise:
        effects, errors = covariance.draw(batch)
        total += _gram(covariance.derivatives(weigh(effects + errors)), weigh)
    return total


def _gram(vectors: list[Array], weigh: Callable[[Array], Array]) -> Array:
    return np.array(
        [[np.vdot(other, weighed) for other in vectors] for weighed in map(weigh, vectors)]
    )


def _inverse(information: Array) -> Array:
    """An inverse that gives huge variances, not garbage, where the data say nothing."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(information / scale / scale[:, None])
    return (axes / np.maximum(values, 1e-14)) @ axes.T / scale / scale[:, None]
