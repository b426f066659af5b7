"""V = Σ ⊗ K⁻¹ + R at fixed parameters, through M = K ⊗ I + Z′R⁻¹Z with Z = Λ and ΛΛ′ = Σ."""

from functools import cached_property

import numpy as np

from geosae.area_level.problem import Problem
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array
from geosae.linalg.factor import BlockFactoriser
from geosae.linalg.interface import Factor
from geosae.linalg.sar import Precision

# Λ never quite reaches 0, so the gradient in Λ can be divided back into one in Σ.
SMALLEST_VARIANCE = 1e-30


class Covariance:
    """Products with V⁻¹, G and their relatives. Vectors are (m, D, r).

    The parameters δ are the estimated entries of Σ, then ρ if `rho` is not None.
    """

    def __init__(self, problem: Problem, sigma: Array, rho: float | None) -> None:
        self.problem, self.sigma, self.rho = problem, sigma, rho
        self.precision = None
        if problem.process is not None and rho is not None:
            self.precision = Precision(problem.process, rho)
        variances, axes = np.diagonal(sigma), np.eye(problem.size)
        if np.count_nonzero(sigma) > np.count_nonzero(variances):
            variances, axes = np.linalg.eigh(sigma)
        spreads = np.sqrt(np.maximum(variances, SMALLEST_VARIANCE))
        self.root, self._root_inverse = axes * spreads, (axes / spreads).T
        self._weighted_root = block.combine(problem.sampling_precision, self.root)  # R⁻¹Z
        self.factor = self._factorise(block.multiply(self.root.T, self._weighted_root))

    @property
    def count(self) -> int:
        """The length of δ."""
        return len(self.problem.pairs) + (self.precision is not None)

    @property
    def logdet(self) -> float:
        """log|V|."""
        prior = self.problem.size * self.precision.factor.logdet if self.precision else 0.0
        return self.problem.sampling_logdet + self.factor.logdet - prior

    def solve(self, vectors: Array) -> Array:
        """V⁻¹x, with 0 at unobserved entries.

        With u = M⁻¹Z′R⁻¹x, s = V⁻¹x satisfies both Rs = x − Zu and Z′s = Ku. Their sum is solved
        here, as the first alone loses all digits where a sampling variance is tiny.
        """
        if self.precision is not None:
            effects = self._effects(vectors)
            vectors = vectors + block.multiply(self.root, self.precision.times(effects) - effects)
        return block.multiply(self._independent_inverse, vectors)

    def smooth(self, vectors: Array) -> Array:
        """Lx = GV⁻¹x: the area effects predicted from residuals x."""
        return block.multiply(self.root, self._effects(vectors))

    def leftover(self, vectors: Array) -> Array:
        """(I − L)x."""
        return vectors - self.smooth(vectors)

    def leftover_transposed(self, vectors: Array) -> Array:
        """(I − L)′x."""
        solved = self.factor.solve(block.multiply(self.root.T, vectors))
        return vectors - block.multiply(self._weighted_root, solved)

    def spread(self, vectors: Array) -> Array:
        """K⁻¹x for each response."""
        return self.precision.solve(vectors) if self.precision else vectors

    def derivatives(self, vectors: Array) -> list[Array]:
        """G_k x for each parameter."""
        spread = self.spread(vectors)
        results = [block.multiply(entry, spread) for entry in self.problem.basis]
        if self.precision:
            results.append(-block.multiply(self.sigma, self.spread(self.precision.slope(spread))))
        return results

    def posterior_variances(self) -> Array:
        """g1 = diag(Z M⁻¹ Z′), as (m, D)."""
        left = block.multiply(self.root, self.factor.selected_inverse().blocks)
        return (left * self.root).sum(axis=2) * (np.diagonal(self.sigma) > 0)

    def logdet_gradient(self) -> tuple[Array, float]:
        """The derivatives of log|V| by Σ, as a symmetric matrix, and by ρ."""
        inverse = self.factor.selected_inverse()
        by_root = np.tensordot(self._weighted_root, inverse.blocks, axes=([0, 2], [0, 1]))
        by_sigma, by_rho = by_root @ self._root_inverse, 0.0
        if self.precision:
            slope = self.precision.slope_values
            by_rho = inverse.traces @ slope - self.problem.size * self.precision.inverse_trace(
                slope
            )
        return (by_sigma + by_sigma.T) / 2, by_rho

    def draw(self, noise: Array) -> tuple[Array, Array]:
        """Area effects and sampling errors from (m, 2D, r) white noise."""
        for_effects, for_errors = np.split(noise, 2, axis=1)
        effects = correlated_effects(self.root, self.precision, for_effects)
        return effects, block.multiply(self.problem.sampling_root, for_errors)

    def _effects(self, vectors: Array) -> Array:
        return self.factor.solve(block.multiply(self._weighted_root.swapaxes(1, 2), vectors))

    def _factorise(self, blocks: Array) -> Factor:
        if self.precision is None:
            return BlockFactoriser().factor(np.ones(len(blocks)), blocks)
        return self.precision.process.factoriser.factor(self.precision.values, blocks)

    @cached_property
    def _independent_inverse(self) -> Array:
        return self.problem.observed_inverse(self.problem.sampling + self.sigma)


def correlated_effects(root: Array, precision: Precision | None, noise: Array) -> Array:
    """Effects with covariance ΛΛ′ ⊗ K⁻¹ from (m, D, r) white noise."""
    return block.multiply(root, precision.spread(noise) if precision else noise)
