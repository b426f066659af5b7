"""Each area's indicators from its cells, when T(y) = cell's mean + normal effect and error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from geosae.census.cells import Cells
from geosae.census.distributions import of_sample
from geosae.census.indicators import POVERTY
from geosae.census.scales import Scale
from geosae.linalg.blocks import Array

SIMULATED = ("gini", "median")
# A larger area is simulated through about so many households. Every cell keeps at least one, as
# the few richest households weigh heavily in a Gini.
_MOST_SIMULATED = 2000


@dataclass(frozen=True)
class NormalIncomes:
    """A distribution of each cell's incomes."""

    scale: Scale
    mean: Array  # by cell, with the area's effect
    own: Array | float  # the variance that each household has to itself
    shared: Array  # by area: the variance of its effect


class Population:
    """The census's cells, and each area's poverty line."""

    def __init__(self, cells: Cells, lines: Array) -> None:
        self.cells, self._lines = cells, lines[cells.area]
        self.totals = np.bincount(cells.area, cells.weight)
        self._starts = np.searchsorted(cells.area, np.arange(len(lines) + 1))

    def means(self, incomes: NormalIncomes, names: list[str], with_noise: bool = False) -> Array:
        """(areas, indicators) expectations; `with_noise`, also variances given the effects."""
        sd, twice = np.sqrt(incomes.own + incomes.shared[self.cells.area]), 1 + with_noise
        powers = [POVERTY[name] for name in names if name in POVERTY]
        short = (
            incomes.scale.shortfalls(incomes.mean, sd, self._lines, twice * max(powers))
            if powers
            else []
        )
        found = np.zeros((2, len(self.totals), len(names)))
        for at, name in enumerate(names):
            if name == "mean":
                first, *second = incomes.scale.moments(incomes.mean, sd, twice)
            else:
                first, second = short[POVERTY[name]], [short[twice * POVERTY[name]]]
            found[0, :, at] = np.bincount(self.cells.area, self.cells.weight * first) / self.totals
            if with_noise:
                spread = self.cells.squares * np.maximum(second[0] - first**2, 0)
                found[1, :, at] = np.bincount(self.cells.area, spread) / self.totals**2
        return found if with_noise else found[0]

    def ordered(
        self, incomes: NormalIncomes, draws: int, fewest: int, rng: np.random.Generator
    ) -> Array:
        """(areas, 2) means of the Gini and the median, from about so many `draws` in each area.

        The effect is drawn once for all of an area's households, evenly over its distribution.
        """
        found, sds = (
            np.zeros((len(self.totals), 2)),
            np.sqrt(np.broadcast_to(incomes.own, incomes.mean.shape)),
        )
        for area, (cells, weights) in enumerate(self._households):
            count = max(fewest, draws // len(cells))
            noise = rng.standard_normal((count, len(cells)))
            noise[1::2] = -noise[: count - 1 : 2]  # Opposite pairs leave less noise in the mean.
            values = incomes.mean[cells] + sds[cells] * noise
            if count > 1:
                scores = ndtri((np.arange(count) + 0.5) / count)
                values += (np.sqrt(incomes.shared[area]) * scores / scores.std())[:, None]
            found[area] = np.mean(gini_and_median(incomes.scale.inverse(values), weights), axis=1)
        return found

    @cached_property
    def noise_shares(self) -> Array:
        """The variance of each real area's figure, over that of its simulated households."""
        simulated = [(weights**2).sum() / weights.sum() ** 2 for _, weights in self._households]
        return np.asarray(
            np.bincount(self.cells.area, self.cells.squares) / self.totals**2 / simulated
        )

    @cached_property
    def _households(self) -> list[tuple[Array, Array]]:
        """For each area, the cell and weight of each household to simulate."""
        found = []
        for start, end in zip(self._starts, self._starts[1:]):
            rows, weight = self.cells.rows[start:end].clip(1), self.cells.weight[start:end]
            counts = np.ceil(rows * min(1, _MOST_SIMULATED / rows.sum())).astype(int)
            found.append((np.arange(start, end).repeat(counts), (weight / counts).repeat(counts)))
        return found


def gini_and_median(incomes: Array, weights: Array) -> tuple[Array, Array]:
    """Of each row of (draws, households) incomes."""
    if np.ptp(weights):
        order = incomes.argsort(axis=1)
        incomes, shares = np.take_along_axis(incomes, order, 1), weights[order] / weights.sum()
    else:
        incomes, shares = np.sort(incomes, axis=1), np.full((1, len(weights)), 1 / len(weights))
    return of_sample("gini", incomes, shares), of_sample("median", incomes, shares)
