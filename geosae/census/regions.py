"""A region's Gini and quantiles, which are no means of its areas': its incomes are pooled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geosae.census.prediction import Incomes, is_endless
from geosae.census.responses import Response
from geosae.census.tabulation import Grid, place
from geosae.linalg.blocks import Array

DRAWS = 200


@dataclass(frozen=True)
class Regions:
    """`extras` are what misfit and a real area's households did to each draw of `responses`."""

    incomes: Incomes
    responses: list[Response]
    extras: Array  # (areas, responses, draws)

    @classmethod
    def of(cls, incomes: Incomes, responses: list[Response], extras: Array) -> "Regions":
        """Without all that only the areas' own figures needed."""
        count, shifts, factors = extras.shape[2], incomes.shifts, incomes.factors
        kept = replace(
            incomes,
            shifts=replace(shifts, draws=shifts.draws[:, :, :count].copy()),
            factors=replace(factors, draws=factors.draws[:, :count].copy()),
            misfits={},
        )
        pooled = [at for at, own in enumerate(responses) if not own.is_additive]
        return cls(kept, [responses[at] for at in pooled], extras[:, pooled])

    def first(self, count: int) -> "Regions":
        """With fewer draws."""
        return Regions.of(self.incomes, self.responses, self.extras[:, :, :count])

    def draws(self, weights: sparse.csr_array, names: list[str]) -> Array:
        """(regions, names, draws) for (regions, areas) weights. The names are of one part."""
        places = [[own.name for own in self.responses].index(name) for name in names]
        grid, part = self.incomes.grid(shifted=True), self.responses[places[0]].part
        found = np.stack([weights @ self.extras[:, at] for at in places], axis=1)
        for region, (start, end) in enumerate(zip(weights.indptr, weights.indptr[1:])):
            below = np.zeros((1, self.extras.shape[2], len(grid.edges)))
            for area, weight in zip(weights.indices[start:end], weights.data[start:end]):
                below[0] += weight * self._below(grid, part, area)
            for column, at in enumerate(places):
                table = grid.table(self.responses[at].indicator, below, None, np.zeros(1))
                if self.responses[at].is_amount:
                    found[region, column] += table[0, :, 0]
                else:
                    found[region, column] *= np.where(
                        is_endless(table[0].T), np.nan, table[0, :, 0]
                    )
        return found

    def _below(self, grid: Grid, part: int, area: int) -> Array:
        """(draws, edges): an area's distribution function in each draw."""
        incomes, edges = self.incomes, grid.edges
        by_factor = incomes.histogram.shares[part, area] @ grid.kernels
        down, lower = place(grid.log_factors, np.log(incomes.factors.draws[area]))
        own = by_factor[down] + lower[:, None] * (by_factor[down + 1] - by_factor[down])
        shifts = incomes.shifts.draws[part, area]
        return np.array([np.interp(edges - shift, edges, row) for shift, row in zip(shifts, own)])
