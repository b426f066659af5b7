"""A stationary AR(1) over the periods, independently within each area."""

from functools import cached_property

import numpy as np
from scipy import sparse

from geosae.effects.effect import Effect
from geosae.linalg.blocks import Array


class Ar1(Effect):
    """An unknown per area and period, with correlation φ^|t − s|. `times` may have gaps."""

    def __init__(self, areas: Array, periods: Array, times: Array, correlated: bool = True) -> None:
        self.areas, self.correlated = int(areas.max()) + 1, correlated
        self.periods, self.levels = periods, areas * len(times) + periods
        self.lags = np.abs(np.subtract.outer(times, times))
        steps = np.arange(len(times))
        self.band = np.abs(np.subtract.outer(steps, steps)) <= 1
        self.pattern = sparse.csr_array(
            sparse.kron(sparse.eye_array(self.areas), sparse.csr_array(self.band * 1.0), "csr")
        )
        self.pattern.sort_indices()

    def at(self, correlation: float) -> "Ar1Precision":
        return Ar1Precision(self, correlation)


class Ar1Precision:
    """K = I ⊗ C⁻¹ for one area's small correlation matrix C. C⁻¹ is tridiagonal."""

    def __init__(self, effect: Ar1, correlation: float) -> None:
        self._effect, lags = effect, effect.lags
        self._matrix = correlation**lags
        self._inverse = np.linalg.inv(self._matrix)
        first = self._inverse @ (lags * correlation ** np.maximum(lags - 1, 0))
        second = self._inverse @ (lags * (lags - 1) * correlation ** np.maximum(lags - 2, 0))
        self._slope = -first @ self._inverse
        self._curvature = (2 * first @ first - second) @ self._inverse
        self.values, self.slope_values = self._tiled(self._inverse), self._tiled(self._slope)
        self.logdet = -effect.areas * float(np.linalg.slogdet(self._matrix)[1])

    def solve(self, vectors: Array) -> Array:
        return self._apply(self._matrix, vectors)

    def times(self, vectors: Array) -> Array:
        return self._apply(self._inverse, vectors)

    def slope(self, vectors: Array) -> Array:
        return self._apply(self._slope, vectors)

    def curvature(self, vectors: Array) -> Array:
        return self._apply(self._curvature, vectors)

    def spread(self, vectors: Array) -> Array:
        return self._apply(self._root, vectors)

    def inverse_trace(self, values: Array) -> float:
        return float(self._tiled(self._matrix) @ values)

    def variances(self) -> Array:
        return np.ones(self._effect.size)

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self._matrix)

    def _tiled(self, small: Array) -> Array:
        return np.tile(small[self._effect.band], self._effect.areas)

    def _apply(self, small: Array, vectors: Array) -> Array:
        by_area = vectors.reshape(self._effect.areas, len(small), -1)
        return (small @ by_area).reshape(vectors.shape)
