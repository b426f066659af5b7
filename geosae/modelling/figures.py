"""A table of figures by area that says what its columns are. Maps and layers read only this."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import InputError
from geosae.linalg.blocks import Array
from geosae.modelling.reliability import UNRELIABLE


@dataclass(frozen=True)
class Column:
    """What a column holds.

    `kind` is "amount", "rate", "error", "cv", "probability", "signed" (a difference), "rank",
    "count", "flag" or "class".
    """

    label: str
    kind: str = "amount"
    short: str = ""  # in a Shapefile's field names
    mapped: bool = False  # gets a picture, a style and a map in the report
    revealing: bool = False  # an unreliable estimate could be worked out from it
    timeless: bool = False  # the same in every period


COLUMNS = {
    "direct": Column("direct estimate", "amount", "dir", revealing=True),
    "direct_se": Column("standard error of the direct estimate", "error", "dse", revealing=True),
    "direct_cv": Column("CV of the direct estimate", "cv", "dcv"),
    "synthetic": Column("synthetic estimate", "amount", "syn", revealing=True),
    "observed": Column("observed value", "amount", "obs"),
    "estimate": Column("model estimate", "amount", "est", mapped=True, revealing=True),
    "mse": Column("mean squared error", "error", revealing=True),
    "rmse": Column("root mean squared error", "error", "rms", revealing=True),
    "cv": Column("CV of the model estimate", "cv", mapped=True),
    "lower": Column("lower 95% limit", "amount", "lo", revealing=True),
    "upper": Column("upper 95% limit", "amount", "up", revealing=True),
    "sampled": Column("whether the sample was used", "flag", "smp"),
    "reliability": Column("reliability class", "class", "rel"),
    "shrinkage": Column("weight of the area's own data", "amount", "shr"),
    "n": Column("sample size", "count"),
    "adjustment": Column("benchmarking adjustment", "signed", "adj", revealing=True),
    "residual": Column("residual", "signed", "res", mapped=True),
    "effect": Column("area effect", "signed", "eff", mapped=True, timeless=True),
}


@dataclass(frozen=True)
class Provenance:
    """What a result remembers of its inputs, for checks at export and in diagnostics."""

    ids: pd.Index
    names: pd.DataFrame  # the table's name columns, indexed like `ids`
    source: str | None  # the table's file, which export must not overwrite
    weights: Any = None  # sparse W over `ids`


@dataclass(frozen=True)
class Figures:
    """`table` has a row per area, response and period; `columns` describes those to show."""

    table: pd.DataFrame
    columns: dict[str, Column]
    provenance: Provenance
    responses: list[str]
    periods: list[str] = field(default_factory=lambda: [""])  # from first to last
    period: Array | None = None  # each row's position among them
    thresholds: tuple[float, ...] = ()  # CV limits
    per: float | None = None  # what rates are out of
    sheets: dict[str, pd.DataFrame] = field(default_factory=dict)  # for a workbook, beside `table`

    def rows(self, response: str, period: str | None = None) -> Array:
        """The positions of one response's rows, in all periods or in one."""
        chosen = np.ones(len(self.table), dtype=bool)
        if len(self.responses) > 1:
            chosen = (self.table["response"] == response).to_numpy()
        if period is not None and self.period is not None:
            chosen = chosen & (self.period == self.periods.index(period))
        return np.flatnonzero(chosen)

    def without_unreliable(self) -> "Figures":
        """A copy in which unreliable estimates are blank, with all that would give them away."""
        if "reliability" not in self.table or self.table["reliability"].isna().all():
            raise InputError(
                "Blanking unreliable estimates needs CVs: a small area fit with an MSE."
            )
        table = self.table.copy()
        hidden = [name for name, column in self.columns.items() if column.revealing]
        table.loc[table["reliability"] == UNRELIABLE, hidden] = np.nan
        return replace(self, table=table)


def known_columns(table: pd.DataFrame) -> dict[str, Column]:
    """The descriptions of a table's usual columns, in the table's order."""
    return {name: COLUMNS[name] for name in table.columns if name in COLUMNS}
