"""One pass over the census, which leaves cells of households that the model finds alike.

Within an area every indicator is a smooth function of x′β̂ alone, so households in a narrow band
of it can stand together. A cell keeps their mean and variance, and the error is of third order.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geosae.candidates.shrinking import Candidates
from geosae.census.batches import Census
from geosae.census.rows import (
    InArea,
    categories,
    complete_rows,
    covariate,
    report_dropped,
    report_unseen,
    with_households,
)
from geosae.census.subgroups import Subgroups
from geosae.census.values import census_numbers
from geosae.errors import InputError
from geosae.io.keys.columns import refuse_rows
from geosae.io.keys.ids import as_ids, group_ids
from geosae.linalg.blocks import Array
from geosae.progress import step
from geosae.unit_level.sample import Sample

# Bands per standard deviation of the unit error: for the estimates, and for the bootstrap.
_FINE, _COARSE = 32, 3
# A cell's key holds its area, its subgroup and its band.
_AREA_BIT, _PART_BIT, _PARTS, _HALF = 38, 32, 63, 2**31
_MOST_BANDS = 400

# By x′β, how much a cell counts in the pooled covariance of x.
Importance = Callable[[Array], Array]


@dataclass(frozen=True)
class Cells:
    """Sorted by area, then by subgroup, then by band."""

    area: Array
    part: Array  # see Subgroups; 0 if there are none
    rows: Array  # households
    weight: Array  # the sum of the rows' sizes
    squares: Array  # of their squares
    means: Array  # (cells, k), weighted

    @classmethod
    def of(cls, keys: Array, sums: Array, shift: Array | float = 0) -> "Cells":
        return cls(
            keys >> _AREA_BIT,
            keys >> _PART_BIT & _PARTS,
            sums[0],
            sums[1],
            sums[2],
            (sums[3:] / sums[1]).T + shift,
        )


@dataclass(frozen=True)
class Histogram:
    """Of x′β̂, in each part of each area."""

    bands: Array
    step: float
    people: Array  # (parts, areas)
    shares: Array  # (parts, areas, bands) of those
    squares: Array  # the sums of the households' squared shares

    def bulk(self) -> Array:
        """The range that holds all but the odd household."""
        upto = self.shares[0].mean(axis=0).cumsum()
        return self.bands[np.minimum(np.searchsorted(upto, [1e-3, 1 - 1e-3]), len(upto) - 1)]


@dataclass(frozen=True)
class Summary:
    """All that is kept of a census. Areas are sorted by id."""

    ids: pd.Index
    centre: Array  # of x′β̂ in each fine cell
    fine: Cells  # with the mean and mean square of x′β̂ about that
    coarse: Cells  # with the means of x
    within: Array  # (p, p): the covariance of x within the coarse cells
    area_means: Array  # (areas, p): of x, over the rows
    left_out: pd.Index  # areas without a complete row
    parts: int

    def by_part(self, cells: Cells, values: Array) -> Array:
        """(parts, areas) sums of the cells' values."""
        keys, shape = cells.part * len(self.ids) + cells.area, (self.parts, len(self.ids))
        sums = np.bincount(keys, values, shape[0] * shape[1]).reshape(shape)
        sums[0] = sums.sum(axis=0)
        return sums

    @property
    def people(self) -> Array:
        return self.by_part(self.fine, self.fine.weight)

    def with_area_columns(self, columns: Array, beta: Array) -> "Summary":
        """With further columns of x that are each area's own, and their coefficients."""
        means = np.hstack([self.coarse.means, columns[self.coarse.area]])
        return replace(
            self,
            centre=self.centre + (columns @ beta)[self.fine.area],
            coarse=replace(self.coarse, means=means),
            within=np.pad(self.within, (0, len(beta))),
            area_means=np.hstack([self.area_means, columns]),
        )

    def part_means(self) -> Array:
        """(parts, areas, p): of x, over the people."""
        cells = self.coarse
        sums = [self.by_part(cells, cells.weight * column) for column in cells.means.T]
        people = self.people[:, :, None]
        means = np.stack(sums, axis=2) / np.maximum(people, 1e-300)
        return np.where(people > 0, means, means[0])

    def histogram(self, step: float) -> Histogram:
        """Each cell is split between the two nearest bands, which keeps its mean."""
        cells, values = self.fine, self.centre + self.fine.means[:, 0]
        while len(lattice := np.union1d(low := np.floor(values / step), low + 1)) > _MOST_BANDS:
            step *= 2
        upper, shape = values / step - low, (self.parts, len(self.ids), len(lattice))
        keys = np.ravel_multi_index((cells.part, cells.area, np.searchsorted(lattice, low)), shape)
        people, found = np.maximum(self.people, 1e-300)[:, :, None], []
        for own in (cells.weight, cells.squares):
            sums = np.bincount(keys, own * (1 - upper), np.prod(shape))
            sums = (sums + np.bincount(keys + 1, own * upper, len(sums))).reshape(shape)
            sums[0] = sums.sum(axis=0)
            found.append(sums / people)
        # A subgroup that has nobody is computed as its whole area, and blanked afterwards.
        found[0] = np.where(self.people[:, :, None] > 0, found[0], found[0][0])
        return Histogram(step * lattice, step, self.people, found[0], found[1] / people)


@dataclass(frozen=True)
class Columns:
    """What the census's columns are, beside the covariates."""

    area: str
    size: str | None  # persons in each household
    count: str | None  # households that a row stands for
    subgroups: Subgroups

    def names(self, covariates: list[Any]) -> list[Any]:
        others = self.size, self.count, self.subgroups.column
        return [self.area, *covariates, *(name for name in others if name is not None)]


class _Totals:
    """Sums by key, which are merged as they grow."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Array]] = []

    def add(self, keys: Array, columns: list[Array | None]) -> None:
        codes, distinct = pd.factorize(keys)
        self._parts.append((distinct, np.array([np.bincount(codes, own) for own in columns])))
        if len(self._parts) > 8:
            self._parts = [self.merged()]

    def merged(self, areas: Array | None = None) -> tuple[Array, Array]:
        """Sorted keys and their sums, with the areas renumbered as `areas` says."""
        keys = np.concatenate([keys for keys, _ in self._parts])
        if areas is not None:
            keys = areas[keys >> _AREA_BIT] << _AREA_BIT | keys & (2**_AREA_BIT - 1)
        distinct, codes = np.unique(keys, return_inverse=True)
        return distinct, np.array(
            [np.bincount(codes, own) for own in np.hstack([sums for _, sums in self._parts])]
        )


def summarise(
    census: Census,
    sample: Sample,
    candidates: Candidates | None,
    wanted: Columns,
    beta: Array,
    sd: float,
    incomplete: str,
    importance: Importance,
) -> Summary:
    """Bands are of x′β, in steps that are small beside `sd`. x has no areas' own candidates."""
    formula, shift, area = sample.formula, sample.design.matrix.mean(axis=0), wanted.area
    covariates, subgroups = formula.covariate_columns, wanted.subgroups
    further = candidates.record_columns if candidates else []
    shift = np.pad(shift, (0, len(beta) - len(shift)))
    spellings: dict[str, int] = {}
    dropped: Counter[str] = Counter()
    fine, coarse, plain, products = _Totals(), _Totals(), _Totals(), np.zeros((len(beta),) * 2)
    unknown = _Totals()
    unseen = {name: set(range(len(levels))) for name, levels in sample.design.levels.items()}

    def importance_of(coarse_bands: Array) -> Array:
        return importance((coarse_bands + 0.5) * sd / _COARSE + shift @ beta)

    with step("Going through the census", census.rows) as advance:
        for batch in census.batches(wanted.names([*covariates, *further])):
            advance(len(batch))
            if wanted.count is not None:
                batch = with_households(batch, wanted.count, area)
            batch, lost = complete_rows(batch, area, incomplete, wanted.names(covariates))
            dropped.update(lost.value_counts().to_dict())
            if not len(batch):
                continue
            codes, distinct = pd.factorize(batch[area])
            names = as_ids(distinct)
            labels = InArea(codes, names)
            areas = np.array([spellings.setdefault(name, len(spellings)) for name in names])[codes]
            keys = areas = areas << _AREA_BIT
            if subgroups.column is not None:
                parts = 1 + categories(batch, subgroups.column, subgroups.levels, sample)
                keys = areas | parts << _PART_BIT
            columns = {name: covariate(batch, name, sample, labels, unseen) for name in covariates}
            design = formula.apply(sample.design, columns, labels, len(batch))
            if candidates and further:
                values = candidates.standardised(batch)
                design = np.hstack([design, candidates.by_record(values)])
                unknown.add(areas, [None, *np.isnan(values).T])
            design = design - shift
            counts, sizes = (
                None if name is None else census_numbers(batch, name, labels)
                for name in (wanted.count, wanted.size)
            )
            sizes = np.ones(len(batch)) if sizes is None else sizes
            refuse_rows(~(sizes > 0), labels, f"The size {wanted.size!r} is not positive")
            people = sizes if counts is None else counts * sizes
            scores = np.clip(design @ beta / sd, -(_HALF - 2) / _FINE, (_HALF - 2) / _FINE)
            bands, basics = np.floor(scores * _FINE), [counts, people, people * sizes]
            rest = sd * (scores - bands / _FINE)
            fine.add(
                keys | bands.astype(np.int64) + _HALF, [*basics, people * rest, people * rest**2]
            )
            weighted, coarse_bands = people[:, None] * design, np.floor(scores * _COARSE)
            coarse.add(keys | coarse_bands.astype(np.int64) + _HALF, [*basics, *weighted.T])
            plain.add(areas, [counts, *(design if counts is None else counts[:, None] * design).T])
            products += design.T @ (importance_of(coarse_bands)[:, None] * weighted)
    if not spellings:
        raise InputError("The census has no complete row.")
    groups, ids = group_ids(sorted(spellings), f"column {area!r} of the census")
    rank_of_group = np.argsort(ids.argsort())
    rank_of_spelling = np.argsort(np.argsort(list(spellings), kind="stable"))
    renumbered = rank_of_group[groups[rank_of_spelling]]
    (fine_keys, fine_sums), (keys, sums), (_, totals) = (
        own.merged(renumbered) for own in (fine, coarse, plain)
    )
    left_out = report_dropped(dropped, pd.Series(totals[0], ids.sort_values()))
    report_unseen(unseen, sample)
    if candidates and further:
        rows, *lacking = unknown.merged(renumbered)[1]
        candidates.check_known((lacking / rows).T, ids.sort_values(), "the census")
    means = (sums[3:] / sums[1]).T
    counting = importance_of((keys & (2 * _HALF - 1)) - _HALF)
    return Summary(
        ids.sort_values(),
        ((fine_keys & (2 * _HALF - 1)) - _HALF) * sd / _FINE + shift @ beta,
        Cells.of(fine_keys, fine_sums),
        Cells.of(keys, sums, shift),
        (products - (counting * sums[3:]) @ means) / (counting * sums[1]).sum(),
        (totals[1:] / totals[0]).T + shift,
        left_out,
        subgroups.count,
    )
