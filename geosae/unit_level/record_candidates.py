"""Candidates of the models of survey records: those that vary within areas, and areas' own."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.candidates.choosing import chosen_columns, has_candidates
from geosae.candidates.coding import Notes, coded, holds_numbers, numbers_in
from geosae.candidates.leaks import warn_of_leaks
from geosae.candidates.shrinking import Candidates
from geosae.io.keys.columns import matching_columns
from geosae.linalg.blocks import Array
from geosae.unit_level.sample import Sample


def sorted_columns(
    call: Any, sample: Sample, columns: list[Any], where: str, notes: Notes
) -> tuple[list[Any], list[Any]]:
    """Of the population's `columns`: those that vary between an area's records, and the others.

    The first are named as in the records.
    """
    records = sample.formula.table
    only_asked = [name for name in records if not matching_columns(columns, name)]
    chosen = chosen_columns(call, [sample.formula], [*columns, *only_asked], where)
    notes["id"] = chosen.passed_over
    of_records, of_areas = [], []
    for name in chosen.columns:
        asked = matching_columns(records.columns, name)
        if name in only_asked:
            notes["absent"].append(name)
        elif asked and records[asked[0]].groupby(sample.areas).nunique().max() > 1:
            of_records.append(asked[0])
        else:
            of_areas.append(name)
    return of_records, of_areas


def population_candidates(
    call: Any, sample: Sample, population: pd.DataFrame, ids: pd.Index
) -> tuple[Candidates, Array] | None:
    """With each area's means of their design. The `population` table's rows follow `ids`."""
    if not has_candidates(call):
        return None
    notes, records = Notes(), sample.formula.table
    within, between = sorted_columns(call, sample, list(population), "the population table", notes)
    # An area's mean gives that of a term only if the term is linear in it.
    notes["absent"] += [name for name in within if not holds_numbers(records[name])]
    within = [name for name in within if holds_numbers(records[name])]
    of_records = coded(records, within, notes, is_linear=True)
    found = Candidates.of(coded(population, between, notes), ids, notes, of_records)
    means = {name: numbers_in(population[matching_columns(population, name)[0]]) for name in within}
    values = found.standardised(pd.DataFrame(means, range(len(ids))))
    found.check_known(np.isnan(values), ids, "the population table")
    return found, np.hstack([found.by_record(values), found.by_area])


def record_design(candidates: Candidates, areas: Array) -> Array:
    """The candidates' columns. `areas` are the records' positions among all areas."""
    own = [candidates.records] if candidates.of_records else []
    return np.hstack([*own, candidates.by_area[areas]])


def warn_of_area_leaks(candidates: Candidates, sample: Sample, areas: Array, y: Array) -> bool:
    """By the areas' plain and weighted means of `y`, as of a simple random sample."""
    count = len(candidates.by_area)
    for weights in (np.ones(len(y)), sample.weights)[: 1 + bool(np.ptp(sample.weights))]:
        totals = np.maximum(np.bincount(areas, weights, count), 1e-100)
        means = np.bincount(areas, weights * y, count) / totals
        sizes = totals**2 / np.maximum(np.bincount(areas, weights**2, count), 1e-100)
        variance = ((y - means[areas]) ** 2).sum() / max(len(y) - len(sample.ids), 1)
        precision = np.where(sizes > 1e-50, sizes / max(variance, 1e-100), 0)
        response, none = sample.formula.response, np.zeros((count, 0))
        if warn_of_leaks(candidates.of_areas, response, means, precision, none):
            return True
    return False
