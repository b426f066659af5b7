"""Figures from a result, or from a plain table keyed by area."""

from dataclasses import replace

import pandas as pd

from geosae.errors import InputError
from geosae.io.columns import require_table
from geosae.io.ids import as_ids, require_present, require_unique
from geosae.io.periods import order_periods, period_labels
from geosae.io.writing import SOURCE
from geosae.modelling.figures import COLUMNS, Column, Figures, Provenance
from geosae.modelling.result import Result, require_result

# Keys of `DataFrame.attrs` under which a table may describe itself.
DESCRIBED, LIMITS = "geosae_columns", "geosae_limits"
_KEYS = ("area", "response", "time")


def figures_of(source: Result | pd.DataFrame, purpose: str, blank: bool = False) -> Figures:
    """What to show, with unreliable estimates left `blank` if so asked."""
    if isinstance(source, pd.DataFrame):
        figures = _from_table(source)
    else:
        require_result(source, purpose)
        sheets = {"coefficients": source.coefficients, "parameters": source.parameters}
        figures = replace(source.figures(), sheets=sheets)
    return figures.without_unreliable() if blank else figures


def _from_table(source: pd.DataFrame) -> Figures:
    """The ids are the column `area` or else the index. `response` and `time` are optional."""
    require_table(source, "fit")
    if "area" not in source and isinstance(source.index, pd.RangeIndex):
        raise InputError("A table to map needs its ids in a column `area`, or as its index.")
    ids = as_ids(source.get("area", source.index)).rename(None)
    require_present(ids, "the table")
    table = source.reset_index(drop=True).drop(columns="area", errors="ignore").rename(columns=str)
    table.insert(0, "area", ids)
    if "response" in table:
        table["response"] = as_ids(table["response"])
    described = source.attrs.get(DESCRIBED, {})
    columns = {
        name: Column(**described[name]) if name in described else COLUMNS.get(name, Column(name))
        for name, values in table.items()
        if name not in _KEYS and (pd.api.types.is_numeric_dtype(values) or name == "reliability")
    }
    if not columns:
        raise InputError("The table has no column of numbers to show.")
    areas = ids.unique()
    figures = Figures(
        table,
        columns,
        Provenance(areas, pd.DataFrame(index=areas), source.attrs.get(SOURCE)),
        table["response"].unique().tolist() if "response" in table else [""],
        thresholds=tuple(source.attrs.get(LIMITS, ())),
    )
    if "time" in table and table["time"].notna().all():
        period, periods = order_periods(table["time"])
        figures = replace(figures, periods=period_labels(periods), period=period)
    for response in figures.responses:
        for label in figures.periods:
            require_unique(ids[figures.rows(response, label)], "the table")
    return figures
