"""Choosing a factoriser, and the two that compile nothing."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array
from geosae.linalg.interface import Factor, Factoriser, SelectedInverse

# Dense work that takes about as long as loading the compiled sparse kernels.
DENSE_UNKNOWNS = 1500


def choose_factoriser(pattern: sparse.csr_array, responses: int, fits: int = 1) -> Factoriser:
    """The quickest back end for this pattern, if the model is fitted `fits` times."""
    if (pattern.shape[0] * responses) ** 3 * fits <= DENSE_UNKNOWNS**3:
        return DenseFactoriser(pattern)
    from geosae.linalg.supernodal import SupernodalFactoriser

    return SupernodalFactoriser(pattern)


class BlockFactoriser:
    """For a diagonal S: independent areas."""

    def factor(self, values: Array, blocks: Array) -> Factor:
        return _BlockFactor(blocks + values[:, None, None] * np.eye(blocks.shape[1]))


class _BlockFactor:
    def __init__(self, blocks: Array) -> None:
        self.logdet = block.logdet(blocks)
        self._inverse = block.invert(blocks)

    def solve(self, vectors: Array) -> Array:
        return block.multiply(self._inverse, vectors)

    def selected_inverse(self) -> SelectedInverse:
        return SelectedInverse(self._inverse, block.diagonals(self._inverse).sum(axis=1))


class DenseFactoriser:
    """LAPACK, for small maps."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.rows, self.columns = pattern.tocoo().coords

    def factor(self, values: Array, blocks: Array) -> Factor:
        areas, size, _ = blocks.shape
        matrix = np.zeros((areas, size, areas, size))
        for response in range(size):
            matrix[self.rows, response, self.columns, response] = values
        each = np.arange(areas)
        matrix[each, :, each, :] += blocks
        return _DenseFactor(matrix.reshape(areas * size, -1), self, size)


class _DenseFactor:
    def __init__(self, matrix: Array, pattern: DenseFactoriser, size: int) -> None:
        self._lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._pattern, self._size = pattern, size
        self.logdet = 2 * float(np.log(self._lower.diagonal()).sum())

    def solve(self, vectors: Array) -> Array:
        flat = vectors.reshape(len(self._lower), -1)
        return lapack.dpotrs(self._lower, flat, lower=True)[0].reshape(vectors.shape)

    def selected_inverse(self) -> SelectedInverse:
        return self._selected

    @cached_property
    def _selected(self) -> SelectedInverse:
        lower = lapack.dpotri(self._lower, lower=True)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, lower.diagonal())
        areas = len(lower) // self._size
        inverse = inverse.reshape(areas, self._size, areas, self._size)
        each = np.arange(areas)
        traces = np.einsum("idjd->ij", inverse)[self._pattern.rows, self._pattern.columns]
        return SelectedInverse(inverse[each, :, each, :], traces)
