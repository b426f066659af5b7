"""A result joined to its map: one value per area and field."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geosae.errors import InputError, listing
from geosae.io.areas import area_ids
from geosae.io.ids import UNMATCHED_HINT, match_ids
from geosae.io.names import check_names, name_columns
from geosae.io.writing import SOURCE, distinct_names
from geosae.linalg.blocks import Array
from geosae.modelling.figures import COLUMNS, Column, Figures


class Field(NamedTuple):
    """One mappable quantity. `period` is '' if there are no periods."""

    response: str
    column: str
    period: str = ""

    @property
    def name(self) -> str:
        return "_".join(part for part in self if part)


@dataclass(frozen=True)
class Layer:
    """Values in the order of `areas`, missing where the result has no such area."""

    areas: gpd.GeoDataFrame
    values: dict[Field, pd.Series]
    thresholds: tuple[float, ...] = ()
    positions: Array | None = None  # of the result's areas on the map
    columns: dict[str, Column] = dataclasses.field(default_factory=COLUMNS.copy)

    @property
    def responses(self) -> list[str]:
        return list(dict.fromkeys(field.response for field in self.values))

    @property
    def limits_text(self) -> str:
        """The thresholds as a file stores them."""
        return ",".join(map(repr, self.thresholds))

    def kinds(self, fields: list[Field]) -> set[str]:
        return {self.columns[field.column].kind for field in fields}

    def meaning(self, field: Field) -> str:
        """What a field holds, in words."""
        words = ": ".join(filter(None, [field.response, self.columns[field.column].label]))
        return words + (f", {field.period}" if field.period else "")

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
            if self.columns[field.column].mapped and values.notna().any()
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


def join(figures: Figures, areas: gpd.GeoDataFrame) -> Layer:
    """Match figures to a map by id."""
    provenance, ids = figures.provenance, area_ids(areas)
    positions = match_ids(provenance.ids, ids, "the table", "the map", UNMATCHED_HINT)
    if not provenance.names.empty:
        check_names(provenance.names, name_columns(pd.DataFrame(areas)).iloc[positions])
    # Kinds that can be missing without turning into floats or objects.
    nullable = {"flag": "boolean", "count": "Int64"}
    columns = figures.columns
    table = figures.table.astype(
        {name: nullable[column.kind] for name, column in columns.items() if column.kind in nullable}
    )
    places = positions[provenance.ids.get_indexer(table["area"])]
    values = {}
    for response in figures.responses:
        rows = {period: figures.rows(response, period) for period in figures.periods}
        for name, column in columns.items():
            for period in figures.periods[: 1 if column.timeless else None]:
                cells = table[name].iloc[rows[period]].set_axis(places[rows[period]])
                field = Field(response, name, "" if column.timeless else period)
                values[field] = cells.reindex(range(len(ids)))
    return Layer(areas, values, figures.thresholds, positions, columns)


def input_files(figures: Figures, areas: gpd.GeoDataFrame | None) -> list[str | None]:
    """The files that the table and the map were read from, which no output may replace."""
    return [figures.provenance.source, getattr(areas, "attrs", {}).get(SOURCE)]
