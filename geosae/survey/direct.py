"""Weighted area means with design-based variances and covariances."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from geosae import limits
from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.columns import (
    RecordLabels,
    as_list,
    column_or_index,
    find_column,
    name_rows,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.ids import group_ids, natural_order
from geosae.linalg.blocks import Array


def direct(
    records: pd.DataFrame,
    responses: str | Sequence[str],
    *,
    area: str,
    weight: str | None = None,
    strata: str | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Direct estimates for each area, in the form `fay_herriot` takes.

    A 0/1 or boolean response gives a proportion. The result is indexed by area and has n, <y>,
    <y>_var and <a>_<b>_cov for each pair; a response with missing values also gets <y>_n.
    Clusters are taken as nested in strata and as drawn with replacement.
    """
    require_table(records, "records")
    limits.check_size(len(records), limits.RECORDS, "records", "Split them by region.")
    names = [find_column(records.columns, name, "the records") for name in as_list(responses)]
    limits.check_size(len(names), limits.RESPONSES, "responses", "Take them in groups.")
    _check_names(names)
    area_column = column_or_index(records, area, "the records")
    areas, ids = group_ids(area_column, f"column {area!r} of the records")
    labels = RecordLabels(areas, ids)
    weights = np.ones(len(records)) if weight is None else numbers(records, weight, labels)
    refuse_rows(~(weights >= 0), labels, f"The survey weight {weight!r} is missing or negative")
    design = _Design(records, areas, len(ids), strata, cluster)

    columns = {"n": np.bincount(areas[weights > 0], minlength=len(ids))}
    scores = []
    for name in names:
        values = numbers(records, name, labels)
        used = ~np.isnan(values) & (weights > 0)
        columns[name], totals = _mean_and_scores(values, weights * used, design)
        counts = np.bincount(areas[used], minlength=len(ids))
        clusters = np.bincount(design.cell_area, np.bincount(design.cells, used) > 0, len(ids))
        if (clusters == 1).any():
            warn(
                DataWarning,
                f"{name} has one {'cluster' if cluster else 'unit'} in "
                f"{name_rows(clusters == 1, ids)}, so its variance is NaN there. smooth_variances "
                "(--smooth) can supply one.",
            )
        scores.append((totals, clusters))
        columns[f"{name}_var"] = np.maximum(design.covariance(scores[-1], scores[-1]), 0)
        if (counts != columns["n"]).any():
            columns[f"{name}_n"] = counts
    for (first, left), (second, right) in combinations(zip(names, scores), 2):
        columns[f"{first}_{second}_cov"] = design.covariance(left, right)
    return pd.DataFrame(columns, index=ids.rename(area_column.name)).iloc[
        natural_order(ids.tolist())
    ]


def _check_names(names: list[str]) -> None:
    fields = ["n", *(f"{name}{end}" for name in names for end in ("", "_var", "_n"))]
    fields += [f"{first}_{second}_cov" for first, second in combinations(names, 2)]
    clashes = sorted({field for field in fields if fields.count(field) > 1})
    if clashes or not names:
        raise InputError(
            "Give one or more responses whose result columns do not clash; rename "
            f"{listing(clashes)}."
        )


class _Design:
    """Records grouped into cells (area x cluster), and cells into blocks (area x stratum)."""

    def __init__(
        self,
        records: pd.DataFrame,
        areas: Array,
        count: int,
        strata: str | None,
        cluster: str | None,
    ) -> None:
        self.areas, self.count = areas, count
        self.simple = strata is None and cluster is None
        layers, layer_names = np.zeros(len(areas), dtype=np.int64), pd.Index(["the sample"])
        if strata is not None:
            layers, layer_names = group_ids(
                column_or_index(records, strata), f"column {strata!r} of the records"
            )
        if cluster is None:
            self.cells = np.arange(len(areas))
            self.cell_area = areas
            cell_layer = layers
            unit_layer = layers
        else:
            clusters = group_ids(
                column_or_index(records, cluster), f"column {cluster!r} of the records"
            )[0]
            units, unit_layer, _ = _cross(layers, clusters)
            self.cells, self.cell_area, cell_unit = _cross(areas, units)
            cell_layer = unit_layer[cell_unit]
        self.blocks, self.block_area, block_layer = _cross(self.cell_area, cell_layer)
        sizes = np.bincount(unit_layer)
        self.block_size = sizes[block_layer]
        if strata is not None and (sizes == 1).any():
            warn(
                DataWarning,
                f"These strata have one {'cluster' if cluster else 'unit'}: "
                f"{name_rows(sizes == 1, layer_names)}. Each was centred on the overall mean, "
                "which errs towards a larger variance.",
            )

    def covariance(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
        """Per area, from each response's cell totals and its number of clusters in each area."""
        (left, left_count), (right, right_count) = first, second
        products = np.bincount(self.blocks, left * right)
        if self.simple:
            factors = [count / np.maximum(count - 1, 1) for count in (left_count, right_count)]
            total = np.bincount(self.block_area, products, self.count) * np.sqrt(
                factors[0] * factors[1]
            )
        else:
            size = self.block_size
            centred = (
                products - np.bincount(self.blocks, left) * np.bincount(self.blocks, right) / size
            )
            # The scores of an area add up to 0, so the overall mean of a lone cluster is 0.
            parts = np.where(size > 1, centred * size / np.maximum(size - 1, 1), products)
            total = np.bincount(self.block_area, parts, self.count)
        return np.where((left_count > 1) & (right_count > 1), total, np.nan)


def _cross(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Codes for the pairs that occur, and each pair's two members."""
    width = int(second.max()) + 1
    codes, pairs = pd.factorize(first.astype(np.int64) * width + second)
    return codes, pairs // width, pairs % width


def _mean_and_scores(values: Array, weights: Array, design: _Design) -> tuple[Array, Array]:
    """Weighted means, and the cell totals of their linearised scores."""
    areas, used = design.areas, weights > 0
    # Measured from its smallest value, a constant area has a variance of exactly 0.
    origin = np.full(design.count, np.inf)
    np.minimum.at(origin, areas[used], values[used])
    shifted = np.where(used, values - origin[areas], 0.0)
    total = np.bincount(areas, weights, design.count)
    shares = weights / np.where(total > 0, total, 1)[areas]
    mean = np.bincount(areas, shares * shifted, design.count)
    return np.where(total > 0, origin + mean, np.nan), np.bincount(
        design.cells, shares * (shifted - mean[areas])
    )
