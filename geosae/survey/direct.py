"""Weighted area means with design-based variances and covariances."""

from itertools import combinations

import numpy as np
import pandas as pd

from geosae import limits
from geosae.errors import DataWarning, InputError, listing, warn
from geosae.inputs.records import area_means, survey_weights, without_total_records
from geosae.inputs.sampling_errors import ZERO_CV
from geosae.io.files.writing import LABELS
from geosae.io.keys.columns import (
    RecordLabels,
    as_list,
    column_or_index,
    find_column,
    name_rows,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.keys.ids import group_ids, natural_order
from geosae.linalg.blocks import Array
from geosae.options.functions import takes
from geosae.options.households import Direct
from geosae.survey.design import Design
from geosae.survey.replicate_weights import replicates_of


@takes(Direct)
def direct(call: Direct) -> pd.DataFrame:
    """Direct estimates for each area, in the form `fay_herriot` takes.

    A 0/1 or boolean response gives a proportion. The result is indexed by area and has n,
    clusters, <y>, <y>_var, <y>_deff and <a>_<b>_cov for each pair; a response with missing values
    also gets <y>_n.
    """
    records, area = call.records, call.area
    strata, cluster, fpc = call.strata, call.cluster, call.fpc
    require_table(records, "records")
    limits.check_size(len(records), limits.RECORDS, "records", "Split them by region.")
    names = [find_column(records.columns, name, "the records") for name in as_list(call.responses)]
    limits.check_size(len(names), limits.RESPONSES, "responses", "Take them in groups.")
    _check_names(names)
    records = without_total_records(records, area)
    area_column = column_or_index(records, area, "the records")
    areas, ids = group_ids(area_column, f"column {area!r} of the records")
    labels = RecordLabels(areas, ids)
    weights, replicates = survey_weights(records, call.weight, labels), None
    if call.replicate_weights is not None:
        if strata or cluster or fpc:
            raise InputError(
                "Replicate weights hold the design. Leave out strata=, cluster= and fpc=."
            )
        replicates = replicates_of(
            records,
            call.replicate_weights,
            call.replicate_method,
            call.fay,
            call.replicate_scale,
            labels,
        )
    elif call.replicate_method is not None or call.replicate_scale is not None:
        raise InputError("replicate_method= and replicate_scale= need replicate_weights=.")
    sizes = None if fpc is None else numbers(records, fpc, labels)
    if sizes is not None:
        refuse_rows(~(sizes > 0), labels, f"The fpc {fpc!r} is missing or not positive")
    design = Design(records, areas, ids, strata, cluster, sizes)
    counts = np.bincount(areas[weights > 0], minlength=len(ids))
    columns = {"n": counts, "clusters": design.clusters(weights > 0)}
    spreads = []
    for name in names:
        values = numbers(records, name, labels)
        used = ~np.isnan(values) & (weights > 0)
        columns[name], shares, centred = area_means(values, weights * used, areas, len(ids))
        clusters, own = design.clusters(used), np.bincount(areas[used], minlength=len(ids))
        if replicates is None:
            spreads.append((np.bincount(design.cells, shares * centred), clusters))
        else:
            deviations = replicates.deviations(centred, used, areas, ids, weights)
            # The records of one cluster rise and fall together, and leave their mean as it is.
            still = np.abs(deviations).max(axis=1) <= 1e-9 * np.bincount(
                areas, shares * abs(centred)
            )
            clusters = np.where(still & (np.bincount(areas, centred != 0) > 0), 1, clusters)
            spreads.append((deviations, clusters))
        if (clusters == 1).any():
            warn(
                DataWarning,
                f"{name} has one {'cluster' if cluster or replicates else 'unit'} in "
                f"{name_rows(clusters == 1, ids)}, so its variance is NaN there. smooth_variances "
                "(--smooth) can supply one.",
            )
        variance = np.maximum(_covariance(design, spreads[-1], spreads[-1]), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            simple = np.bincount(areas, shares * centred**2) / (own - 1)
            # Clusters that share one mean leave only rounding.
            variance[variance < ZERO_CV**2 * np.maximum(columns[name] ** 2, simple * own)] = 0
            columns |= {f"{name}_var": variance, f"{name}_deff": variance / simple}
        if (own != counts).any():
            columns[f"{name}_n"] = own
    for (first, left), (second, right) in combinations(zip(names, spreads), 2):
        varied = (columns[f"{first}_var"] != 0) & (columns[f"{second}_var"] != 0)
        columns[f"{first}_{second}_cov"] = _covariance(design, left, right) * varied
    table = pd.DataFrame(columns, index=ids.rename(area_column.name))
    if replicates is not None:
        table["clusters"] = np.nan  # Replicate weights hide them.
    if (label := f"{area_column.name}_label") in records:
        table.insert(0, label, records[label].groupby(areas).first().to_numpy())
    table.attrs = {LABELS: records.attrs.get(LABELS, {})}
    return table.iloc[natural_order(ids.tolist())]


def _covariance(design: Design, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """From cell totals, or from (areas, replicates) deviations; each with its clusters by area."""
    if first[0].ndim == 1:
        return design.covariance(first, second)
    return np.where((first[1] > 1) & (second[1] > 1), (first[0] * second[0]).sum(axis=1), np.nan)


def _check_names(names: list[str]) -> None:
    fields = [
        "n",
        "clusters",
        *(f"{name}{end}" for name in names for end in ("", "_var", "_deff", "_n")),
    ]
    fields += [f"{first}_{second}_cov" for first, second in combinations(names, 2)]
    clashes = sorted({field for field in fields if fields.count(field) > 1})
    if clashes or not names:
        raise InputError(
            "Give one or more responses whose result columns do not clash; rename "
            f"{listing(clashes)}."
        )
