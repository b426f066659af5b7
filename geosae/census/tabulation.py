"""Each area's distribution of incomes on a grid, and its indicators for any shift and factor.

A transformed income is x′β̂ + shift + factor·spread·ε. So an area's distribution is its histogram
of x′β̂ times a kernel, and every indicator's table follows from a product of matrices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geosae.census.cells import Histogram
from geosae.census.distributions import inequality, influence, shortfall
from geosae.census.indicators import ENDLESS_RATIO, MEANS, POVERTY, QUANTILES
from geosae.census.scales import Scale
from geosae.census.unit_errors import UnitErrors
from geosae.linalg.blocks import Array

# Steps of the grids: per standard deviation of the errors, and in the factor's logarithm.
PER_SD, _FACTOR_STEP = 16, 0.06
_MOST_EDGES, _MOST_SHIFTS = 500, 300
_TAIL_GROWTH = 1.05
_TRILLIONTH = 1e-12


@dataclass(frozen=True)
class Grid:
    scale: Scale
    edges: Array  # of the bins of transformed incomes, before the shift
    shifts: Array
    log_factors: Array
    kernels: Array  # (factors, bands, edges): each band's distribution function

    @classmethod
    def of(
        cls,
        scale: Scale,
        histogram: Histogram,
        errors: UnitErrors,
        shifts: tuple[float, float],
        factors: tuple[float, float],
        shifted: bool = False,
    ) -> "Grid":
        """For shifts and factors in these ranges. If `shifted`, the bins hold shifted incomes."""
        log_factors = _steps(np.log(factors), _FACTOR_STEP, 100)
        spreads = np.outer(np.exp(log_factors), errors.spread(histogram.bands))
        # Bands, bins and the steps between shifts each add a little variance of their own.
        step = errors.sd / PER_SD
        rounding = histogram.step**2 / 6 + step**2 / 12 + step**2 / 6
        spreads = np.sqrt(np.maximum(spreads**2 - rounding, spreads**2 / 4))
        margins = np.array(shifts) if shifted else np.zeros(2)
        core = histogram.bulk() + margins + 3 * errors.sd * np.array([-1, 1])
        ends = (
            histogram.bands[[0, -1]]
            + margins
            + errors.scaled(errors.points[[0, -1]], spreads.max())
        )
        edges = _with_tails(_steps(core, step, _MOST_EDGES), *ends)
        kernels = errors.below(edges - histogram.bands[:, None], spreads[:, :, None])
        kernels[:, :, 0], kernels[:, :, -1] = 0, 1
        return cls(scale, edges, _steps(shifts, step, _MOST_SHIFTS), log_factors, kernels)

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def below(self, shares: Array) -> Array:
        """(areas, factors, edges) distribution functions, from (areas, bands) shares."""
        return np.ascontiguousarray((shares @ self.kernels).transpose(1, 0, 2))

    def table(self, indicator: str, below: Array, lines: Array | None, shifts: Array) -> Array:
        """(areas, factors, shifts) values. `lines` are by area."""
        if indicator in QUANTILES:
            return self.scale.inverse(self._quantile(below, QUANTILES[indicator]) + shifts)
        shares, incomes = np.diff(below), self.scale.inverse(self.middles[:, None] + shifts)
        if indicator == "mean":
            return _product(shares, incomes)
        if indicator not in POVERTY:
            found = inequality(indicator, shares, lambda weights: _product(weights, incomes))
            return np.fmin(found, ENDLESS_RATIO)
        assert lines is not None
        found = np.empty((*below.shape[:2], len(shifts)))
        for line in np.unique(lines):
            if indicator == "head_count":
                room = self.scale.forward(line) - shifts - self.edges[:-1, None]
                values = np.clip(room / np.diff(self.edges)[:, None], 0, 1)
            else:
                values = shortfall(indicator, incomes, line)
            found[lines == line] = _product(shares[lines == line], values)
        return found

    def at(self, table: Array, shifts: Array, factors: Array) -> Array:
        """(areas, points) values, interpolated in a table over `self.shifts`."""
        across, right = place(self.shifts, shifts)
        down, lower = place(self.log_factors, np.log(factors))
        width, flat = table.shape[2], table.ravel()
        first = (np.arange(len(table))[:, None] * table.shape[1] + down) * width + across
        near, far = (
            flat[start] + right * (flat[start + 1] - flat[start])
            for start in (first, first + width)
        )
        return near + lower * (far - near)

    def finite_noise(
        self,
        indicator: str,
        below: Array,
        squares: Array,
        lines: Array | None,
        shifts: Array,
        factors: Array,
    ) -> Array:
        """The variance of each real area's value about the table's, at one shift and factor.

        `squares` are the (areas, bands) sums of the households' squared shares.
        """
        down, lower = place(self.log_factors, np.log(factors))
        nearest = down + (lower > 0.5)
        values = self.scale.inverse(self.middles + shifts[:, None])
        if indicator not in MEANS:
            shares = np.diff(below[np.arange(len(below)), nearest])
            values = np.nan_to_num(influence(indicator, values, shares, np.inf), posinf=0, neginf=0)
        elif lines is not None:
            values = shortfall(indicator, values, lines[:, None])
        found = np.zeros(len(below))
        for at in np.unique(nearest):
            rows, kernel = nearest == at, np.diff(self.kernels[at]).T
            variances = values[rows] ** 2 @ kernel - (values[rows] @ kernel) ** 2
            found[rows] = (squares[rows] * np.maximum(variances, 0)).sum(axis=1)
        return found

    def _quantile(self, below: Array, probability: float) -> Array:
        after = np.clip((below < probability).sum(axis=-1, keepdims=True), 1, len(self.edges) - 1)
        low, high = (np.take_along_axis(below, at, -1) for at in (after - 1, after))
        share = (probability - low) / np.maximum(high - low, _TRILLIONTH)
        return self.edges[after - 1] + share * np.diff(self.edges)[after - 1]


def place(nodes: Array, values: Array) -> tuple[Array, Array]:
    """Among evenly spaced nodes: the one below each value, and the share of the way to the next."""
    steps = np.clip((values - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
    first = np.minimum(steps.astype(np.int64), len(nodes) - 2)
    return first, steps - first


def _product(weights: Array, matrix: Array) -> Array:
    return (weights.reshape(-1, len(matrix)) @ matrix).reshape(*weights.shape[:-1], -1)


def _steps(ends: Any, step: float, most: int) -> Array:
    """Whole multiples of a step that span the range, so that the range hardly moves a result."""
    low, high = ends
    while (high - low) / step > most:
        step *= 2
    return step * np.arange(np.floor(low / step), np.floor(high / step) + 2)


def _with_tails(core: Array, low: float, high: float) -> Array:
    """With ever wider bins out to these ends."""
    step, far = core[1] - core[0], max(core[0] - low, high - core[-1], 0)
    count = int(np.log1p(far / step * (_TAIL_GROWTH - 1)) / np.log(_TAIL_GROWTH)) + 2
    distances = step * np.cumsum(_TAIL_GROWTH ** np.arange(count))
    left, right = (
        distances[: np.searchsorted(distances, reach) + 1]
        for reach in (core[0] - low, high - core[-1])
    )
    return np.concatenate([core[0] - left[::-1], core, core[-1] + right])
