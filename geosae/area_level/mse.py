"""The terms of the analytic mean squared error, each as an (m, D) array."""

from collections.abc import Iterable

import numpy as np

from geosae.area_level.information import Uncertainty
from geosae.area_level.likelihood import Likelihood
from geosae.errors import MseWarning, warn
from geosae.linalg import blocks as block
from geosae.linalg import probes
from geosae.linalg.blocks import Array

# Probing goes on until every area's MSE has a standard error below this share of itself.
PROBE_ERROR = 0.0015
MOST_PROBES = 4096


def leading_terms(likelihood: Likelihood) -> dict[str, Array]:
    """g1, the error of the BLUP, and g2, the cost of estimating β. Both are always exact."""
    design = block.combine(likelihood.problem.design, likelihood.beta_root)
    g2 = (likelihood.covariance.leftover(design) ** 2).sum(axis=2)
    return {"g1": likelihood.covariance.posterior_variances(), "g2": g2}


def correction_terms(
    likelihood: Likelihood, uncertainty: Uncertainty, naive: Array, seed: int
) -> dict[str, Array]:
    """g3, g4 and b′∇g1, which come from estimating δ. `naive` is g1 + g2."""
    areas, size = naive.shape
    if not uncertainty.working.any():
        terms = np.zeros((3, areas, size))
    elif likelihood.covariance.precision is None:
        terms = _exact(likelihood, uncertainty, probes.block_probes(areas, size))
    elif naive.size <= probes.EXACT_UNKNOWNS:
        terms = _exact(likelihood, uncertainty, probes.unit_probes(areas, size))
    else:
        terms = _sampled(likelihood, uncertainty, naive, seed)
    return {"g3": np.maximum(terms[0], 0), "g4": terms[1], "bias": terms[2]}


def _exact(likelihood: Likelihood, uncertainty: Uncertainty, batches: Iterable[Array]) -> Array:
    total = np.zeros((3, *likelihood.problem.y.shape))
    for batch in batches:
        total += _probe(likelihood, uncertainty, batch).sum(axis=3)
    return total


def _sampled(likelihood: Likelihood, uncertainty: Uncertainty, naive: Array, seed: int) -> Array:
    """Random signs, until the weakest area's MSE is as precise as promised."""
    areas, size = naive.shape
    rng, width = np.random.default_rng([seed, 1]), probes.FEWEST_PROBES
    total, squares, count = np.zeros((3, areas, size)), np.zeros((3, areas, size)), 0
    while True:
        terms = _probe(likelihood, uncertainty, probes.signs(areas, size, width, rng))
        total, squares, count = (
            total + terms.sum(axis=3),
            squares + (terms**2).sum(axis=3),
            count + width,
        )
        mean = total / count
        errors = np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
        mse = naive + 2 * mean[0] - np.maximum(mean[1] + mean[2], 0)
        worst = float(((2 * errors[0] + errors[1] + errors[2]) / np.maximum(mse, naive / 10)).max())
        # Few probes judge their own error badly, so they must clear a higher bar.
        if worst * (1 + 16 / count) <= PROBE_ERROR:
            return mean
        if (
            count >= 32
            and count * (worst / PROBE_ERROR) ** 2 > naive.size
            and naive.size <= MOST_PROBES
        ):
            return _exact(likelihood, uncertainty, probes.unit_probes(areas, size))
        if count >= MOST_PROBES:
            warn(
                MseWarning,
                f"The area effects are so weak that the MSE, which uses random probes at this size, "
                f"has a numerical error of up to {3 * worst:.1%}. A model without weights is exact.",
            )
            return mean
        width = min(count, probes.batch_width(naive.size))


def _probe(likelihood: Likelihood, uncertainty: Uncertainty, vectors: Array) -> Array:
    """z ⊙ (I − L) A (I − L)′z for the three matrices A; summed over probes, their diagonals.

    g3: A = Σ F⁻¹_kl G_k V⁻¹ G_l     g4: A = ½ Σ F⁻¹_kl G_kl     bias: A = Σ b_k G_k
    """
    covariance, basis, inverse = (
        likelihood.covariance,
        likelihood.problem.basis,
        uncertainty.working,
    )
    precision, sigma, entries = covariance.precision, likelihood.sigma, len(basis)
    start = covariance.leftover_transposed(vectors)
    moved = np.array(covariance.derivatives(start))

    by_sigma, by_rho = np.zeros(vectors.shape), None
    for at in np.flatnonzero(inverse.any(axis=1)).tolist():
        weighed = covariance.solve(np.tensordot(inverse[at], moved, 1))
        if at < entries:
            by_sigma += block.multiply(basis[at], weighed)
        else:
            by_rho = block.multiply(sigma, weighed)

    g4 = bias = None
    if precision is not None and by_rho is not None:
        by_sigma -= precision.slope(precision.solve(by_rho))
        # With J = K⁻¹:  J′ = −JK′J  and  J″ = 2JK′JK′J − JK″J.
        spread = precision.solve(start)
        sloped = precision.slope(spread)
        bent = precision.slope(precision.solve(sloped)) - precision.curvature(spread) / 2
        mixed = np.tensordot(inverse[-1, :entries], basis, 1)
        g4 = precision.solve(
            block.multiply(inverse[-1, -1] * sigma, bent) - block.multiply(mixed, sloped)
        )
    if uncertainty.bias.any():
        bias = np.tensordot(uncertainty.bias, moved, 1)

    terms = np.zeros((3, *vectors.shape))
    for at, middle in enumerate((covariance.spread(by_sigma), g4, bias)):
        if middle is not None:
            terms[at] = vectors * covariance.leftover(middle)
    return terms
