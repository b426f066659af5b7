"""From survey records and a population table to checked arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geosae import limits
from geosae.errors import InputError
from geosae.io.columns import (
    RecordLabels,
    column_or_index,
    matching_columns,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.ids import as_ids, group_ids, match_ids, require_unique
from geosae.linalg.blocks import Array
from geosae.modelling.formula import INTERCEPT, Design, ModelFormula, require_full_rank
from geosae.unit_level.likelihood import Sums, summarise
from geosae.unit_level.mse import Target


@dataclass(frozen=True)
class UnitSpec:
    """Per-area arrays follow `ids`, which are sorted; `rank` restores the population's order."""

    ids: pd.Index
    rank: Array
    response: str
    terms: list[str]
    columns: Array  # (n, p + 1): X, then y
    areas: Array  # (n,) positions among the sampled areas
    error_scale: Array
    sums: Sums
    target: Target
    population_means: Array
    direct: Array
    direct_se: Array


def build_spec(
    formula: str,
    records: pd.DataFrame,
    area: str,
    population: pd.DataFrame,
    size: str | pd.Series | None,
    error_scale: str | None,
) -> UnitSpec:
    """Validate both tables and reduce the records to sums."""
    require_table(records, "records")
    require_table(population, "population")
    limits.check_size(len(records), limits.RECORDS, "records", "Split them by region.")
    listed = as_ids(
        column_or_index(population, area)
        if matching_columns(population.columns, area)
        else population.index
    )
    require_unique(listed, "the population table")
    order = listed.argsort()
    ids, population = listed[order].rename(None), population.iloc[order]
    groups, found = group_ids(
        column_or_index(records, area, "the records"), f"column {area!r} of the records"
    )
    sampled, areas = np.unique(
        match_ids(found, ids, "the records", "the population table"), return_inverse=True
    )
    areas, labels = areas[groups], RecordLabels(groups, found)

    model = ModelFormula(formula, records)
    y, design = model.response_values(labels), model.design(labels)
    refuse_rows(
        np.isnan(y), labels, f"The response {model.response} is missing", "Drop these records."
    )
    scale = np.ones(len(y)) if error_scale is None else numbers(records, error_scale, labels)
    refuse_rows(~(scale > 0), labels, f"The error scale {error_scale!r} is missing or not positive")
    columns = np.column_stack([design.matrix, y])
    sums = summarise(columns, areas, scale**-2.0)
    _check_sample(sums, design.names)

    counts, totals = np.zeros(len(ids)), np.zeros((len(ids), columns.shape[1]))
    counts[sampled] = sums.counts
    totals[sampled] = np.column_stack([np.bincount(areas, column) for column in columns.T])
    units = _sizes(size, population, ids, counts)
    means = _population_means(design, population, ids)
    mean_square = np.full(len(ids), np.mean(scale**2))
    mean_square[sampled] = np.bincount(areas, scale**2) / sums.counts
    share = 1 - counts / units
    # In a fully counted area nothing is unseen, whatever rounding the population means carry.
    unseen = (means - totals[:, :-1] / units[:, None]) * (share > 0)[:, None]

    direct, variance = np.full(len(ids), np.nan), np.full(len(ids), np.nan)
    direct[sampled] = totals[sampled, -1] / sums.counts
    squares = np.bincount(areas, (y - direct[sampled][areas]) ** 2)
    variance[sampled] = squares / np.where(sums.counts > 1, sums.counts * (sums.counts - 1), np.nan)
    return UnitSpec(
        ids=ids,
        rank=np.argsort(order),
        response=model.response,
        terms=design.names,
        columns=columns,
        areas=areas,
        error_scale=scale,
        sums=sums,
        target=Target(unseen, share, share * mean_square / units, sampled),
        population_means=means,
        direct=direct,
        direct_se=np.sqrt(share * variance),
    )


def _check_sample(sums: Sums, names: list[str]) -> None:
    between_terms = len(names) - (len(sums.within) - 1)
    if sums.within_freedom < 1 or len(sums.counts) <= max(between_terms, 1):
        raise InputError(
            f"Too few records or areas: {sums.counts.sum()} records in {len(sums.counts)} areas "
            f"cannot separate two variances beside {len(names)} coefficients. With one record per "
            "area, use fay_herriot."
        )
    rows = np.vstack([sums.within, np.sqrt(sums.precision)[:, None] * sums.means])
    require_full_rank(rows[:, :-1], names)
    if sums.within[-1, -1] <= 1e-12 * np.linalg.norm(rows[:, -1]):
        raise InputError(
            "The covariates leave no variation of the response within areas, so there is no unit "
            "variance."
        )


def _sizes(
    size: str | pd.Series | None, population: pd.DataFrame, ids: pd.Index, counts: Array
) -> Array:
    if size is None:
        return np.full(len(ids), np.inf)
    if isinstance(size, pd.Series):
        keys = as_ids(size.index)
        require_unique(keys, "`size`")
        population = size.iloc[match_ids(ids, keys, "the population table", "`size`")].to_frame(
            "size"
        )
        size = "size"
    units = numbers(population, size, ids, "the population table")
    refuse_rows(~(units > 0), ids, f"The population size {size!r} is missing or not positive")
    refuse_rows(counts > units, ids, f"The sample is larger than the population size {size!r}")
    return units


def _population_means(design: Design, population: pd.DataFrame, ids: pd.Index) -> Array:
    means = np.ones((len(ids), len(design.names)))
    for at, (name, term) in enumerate(zip(design.names, design.terms)):
        if name == INTERCEPT and term == "1":
            continue
        if not matching_columns(population.columns, name):
            raise InputError(
                f"The population table has no column {name!r}, with each area's mean of that term. "
                "A category needs its share, and a transformed covariate its own mean: the mean of "
                "log(x) is not the log of the mean."
            )
        means[:, at] = numbers(population, name, ids, "the population table")
        refuse_rows(np.isnan(means[:, at]), ids, f"The population mean of {name!r} is missing")
    return means
