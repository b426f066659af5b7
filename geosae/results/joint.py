"""The errors of all a fit's estimates together, from which questions about it are answered."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geosae.linalg.blocks import Array

# Rows times draws, within the fewest and the most draws.
_DRAWN_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 20_000_000, 500, 8000


class Combined(NamedTuple):
    """Of k combinations for D responses, on the natural scale."""

    mse: Array  # (k, D)
    errors: Array | None = None  # (k, D, draws) of truth less estimate; None if they are normal


@dataclass(frozen=True, eq=False)
class Joint(ABC):
    """Of the fit before any benchmarking. Arrays are (rows, D), in the table's order."""

    centre: Array  # on the link's scale
    spread: Array
    seed: int

    @abstractmethod
    def combine(self, weights: sparse.csr_array) -> Combined:
        """For (k, rows) weights. No row of the table is in two combinations."""

    @abstractmethod
    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """(rows, D, count) draws that have the errors' correlations."""

    def above(self, values: Array) -> Array:
        """The probability that each true value is above its value on the link's scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = (self.centre - values) / self.spread
        return np.where(self.spread > 0, ndtr(scores), self.centre > values)

    def draws(self) -> Array:
        """(rows, D, count) true values on the link's scale, each with its reported spread."""
        errors = self.errors(self.count // 2, self.generator())
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", errors, errors) / errors.shape[2])
        errors *= (self.spread / np.where(lengths > 0, lengths, 1))[:, :, None]
        centre = self.centre[:, :, None]
        return np.concatenate([centre + errors, centre - errors], axis=2)

    @property
    def count(self) -> int:
        return int(np.clip(_DRAWN_CELLS // self.centre.size, _FEWEST_DRAWS, _MOST_DRAWS))

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2])


@dataclass(frozen=True, eq=False)
class SharedCoefficients(Joint):
    """Of one response whose areas' errors are independent but for the coefficients."""

    loadings: Array  # (rows, p): how each error moves with white noise in the coefficients
    order: Array  # the rows by id

    def combine(self, weights: sparse.csr_array) -> Combined:
        shared = ((weights @ self.loadings) ** 2).sum(axis=1)
        return Combined((weights.power(2) @ self._own + shared)[:, None])

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        own = rng.standard_normal((len(self.order), count))[np.argsort(self.order)]
        shared = self.loadings @ rng.standard_normal((self.loadings.shape[1], count))
        return (np.sqrt(self._own)[:, None] * own + shared)[:, None]

    @property
    def _own(self) -> Array:
        return np.maximum(self.spread[:, 0] ** 2 - (self.loadings**2).sum(axis=1), 0)
