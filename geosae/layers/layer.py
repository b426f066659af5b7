"""A result joined to its map: one value per area and field."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geosae.errors import InputError, listing
from geosae.io.areas import area_ids
from geosae.io.ids import match_ids
from geosae.io.names import check_names, name_columns
from geosae.io.writing import SOURCE, distinct_names
from geosae.linalg.blocks import Array
from geosae.modelling.reliability import UNRELIABLE
from geosae.modelling.result import Result, SmallAreaResult, require_result
from geosae.panel.result import PanelResult

# What a field holds, in words.
COLUMNS = {
    "direct": "direct estimate",
    "direct_se": "standard error of the direct estimate",
    "direct_cv": "CV of the direct estimate",
    "synthetic": "synthetic estimate",
    "estimate": "model estimate",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "cv": "CV of the model estimate",
    "lower": "lower 95% limit",
    "upper": "upper 95% limit",
    "sampled": "whether the sample was used",
    "reliability": "reliability class",
    "shrinkage": "weight of the area's own data",
    "n": "sample size",
    "adjustment": "benchmarking adjustment",
    "observed": "observed value",
    "residual": "residual",
    "effect": "area effect",
}
# The columns that get a picture, a style and a map in the report.
MAPPED = ("estimate", "cv", "residual", "effect")
CV_COLUMNS = {"cv", "direct_cv"}


class Field(NamedTuple):
    """One mappable quantity. `period` is '' outside a panel."""

    response: str
    column: str
    period: str = ""

    @property
    def name(self) -> str:
        return "_".join(part for part in self if part)

    @property
    def meaning(self) -> str:
        return f"{self.response}: {COLUMNS[self.column]}" + (
            f", {self.period}" if self.period else ""
        )


@dataclass(frozen=True)
class Layer:
    """Values in the order of `areas`, missing where the result has no such area."""

    areas: gpd.GeoDataFrame
    values: dict[Field, pd.Series]
    thresholds: tuple[float, ...] = ()
    positions: Array | None = None  # of the result's areas on the map

    @property
    def responses(self) -> list[str]:
        return list(dict.fromkeys(field.response for field in self.values))

    @property
    def limits_text(self) -> str:
        """The thresholds as a file stores them."""
        return ",".join(map(repr, self.thresholds))

    def fields(self, response: str, column: str) -> list[Field]:
        """The one field of this column, or one per period."""
        found = [field for field in self.values if field[:2] == (response, column)]
        if not found:
            columns = dict.fromkeys(
                field.column for field, values in self.values.items() if values.dtype == float
            )
            raise InputError(
                f"There is no column {column!r} to map. Choose from {listing(columns, 20)}."
            )
        return found

    def mapped(self) -> list[list[Field]]:
        """The fields of each mapped column that has values. Each list shares one scale."""
        groups = dict.fromkeys(
            field[:2]
            for field, values in self.values.items()
            if field.column in MAPPED and values.notna().any()
        )
        return [self.fields(*group) for group in groups]

    def numbers(self, field: Field) -> Array:
        if field.column == "reliability":
            raise InputError('To map reliability classes, use column="cv".')
        return self.values[field].to_numpy(dtype=float, na_value=np.nan)

    def frame(self) -> tuple[gpd.GeoDataFrame, dict[Field, str]]:
        """The id, the map's own attributes and the result's fields; and each field's name there.

        An attribute that clashes with a field, as in a layer exported before, gets a number.
        """
        names = dict(zip(self.values, distinct_names(field.name for field in self.values)))
        geometry = self.areas.geometry
        id_name, ids = str(self.areas.index.name or "area"), area_ids(self.areas)
        own = pd.DataFrame(self.areas.drop(columns=geometry.name)).reset_index(drop=True)
        if id_name in own and own[id_name].astype("str").tolist() == ids.tolist():
            own = own.drop(columns=id_name)
        own.insert(0, id_name, ids, allow_duplicates=True)
        own.columns = distinct_names(map(str, own.columns), [*names.values(), "geometry"])
        results = pd.DataFrame({names[field]: values for field, values in self.values.items()})
        frame = gpd.GeoDataFrame(
            pd.concat([own, results], axis=1), geometry=geometry.array, crs=geometry.crs
        )
        frame.attrs = {}
        return frame, names


def join(fit: Result, areas: gpd.GeoDataFrame) -> Layer:
    """Match a result to a map by id."""
    require_result(fit, Result, "A map")
    provenance, ids = fit._provenance, area_ids(areas)
    positions = match_ids(provenance.ids, ids, "the table", "the map")
    if not provenance.names.empty:
        check_names(provenance.names, name_columns(pd.DataFrame(areas)).iloc[positions])
    count = len(positions)
    # Kinds that can be missing without turning into floats or objects.
    nullable = {"sampled": "boolean", "n": "Int64"}
    table = fit.estimates.astype(
        {name: kind for name, kind in nullable.items() if name in fit.estimates}
    )

    def placed(column: str, block: int) -> pd.Series:
        values = table[column].iloc[block * count : (block + 1) * count]
        return values.set_axis(positions).reindex(range(len(ids)))

    if isinstance(fit, PanelResult):
        response = fit.responses[0]
        values = {
            Field(response, column, label): placed(column, block)
            for column in ("observed", "estimate", "residual")
            for block, label in enumerate(fit._labels)
        }
        if fit.options["effects"] != "pooled":
            values[Field(response, "effect")] = placed("effect", 0)
        return Layer(areas, values, (), positions)
    values = {
        Field(response, column): placed(column, block)
        for block, response in enumerate(fit.responses)
        for column in table.columns
        if column in COLUMNS
    }
    return Layer(
        areas, values, fit.thresholds if isinstance(fit, SmallAreaResult) else (), positions
    )


def input_files(fit: Result, areas: gpd.GeoDataFrame | None) -> list[str | None]:
    """The files that the table and the map were read from, which no output may replace."""
    return [fit._provenance.source, getattr(areas, "attrs", {}).get(SOURCE)]


def without_unreliable(fit: Result) -> Result:
    """A copy in which unreliable estimates are blank, with all that would give them away."""
    if not isinstance(fit, SmallAreaResult) or fit.options["mse"] is None:
        raise InputError("Blanking unreliable estimates needs CVs: a small area fit with an MSE.")
    table = fit.estimates.copy()
    hidden = [
        "direct",
        "direct_se",
        "synthetic",
        "estimate",
        "mse",
        "rmse",
        "lower",
        "upper",
        "adjustment",
    ]
    table.loc[table["reliability"] == UNRELIABLE, table.columns.intersection(hidden)] = np.nan
    return replace(fit, estimates=table)
