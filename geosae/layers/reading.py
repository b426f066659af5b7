"""Reading an exported layer back, to draw it again."""

import json
import re

import numpy as np
import pandas as pd

from geosae.errors import InputError
from geosae.io.files.archives import PathLike, existing_file
from geosae.io.gis.areas import read_features, tidy_areas
from geosae.io.keys.conditions import Where
from geosae.io.tables.reading import read_table
from geosae.layers.layer import NOTES, THRESHOLDS, Field, Layer
from geosae.layers.shapefile import FROM_BOUNDARIES, LIMITS_NOTE, side_file
from geosae.layers.styles import TIME_FIELDS
from geosae.linalg.blocks import Array
from geosae.results.figures import COLUMNS, Column, spot_column
from geosae.results.ranges import outside, plain_range
from geosae.results.reliability import (
    PRESETS,
    UNRELIABLE,
    Reliability,
    classify,
    partly_covered,
    thresholds_of,
)


def read_layer(
    path: PathLike,
    layer: str | None = None,
    reliability: Reliability | None = None,
    crs: str | None = None,
    where: Where = None,
) -> Layer:
    """The layer that `export` wrote to this file."""
    file = existing_file(path)
    features = read_features(file, layer, crs, None, None, where)
    if set(TIME_FIELDS) <= set(features.columns):
        raise InputError(
            f"{file.name} has a feature for each period, for QGIS. Map the layer that has one for "
            "each area, such as estimates.gpkg."
        )
    stored, plain = features.attrs.get(THRESHOLDS), []
    if file.suffix.lower() == ".shp" and side_file(file).exists():
        explained = read_table(side_file(file), text=["field", "name"])
        features = features.rename(columns=dict(zip(explained["field"], explained["name"])))
        limits = [text for text in explained["meaning"].dropna() if LIMITS_NOTE in text]
        stored = limits[-1].rpartition(LIMITS_NOTE)[2] if limits else None
        plain = explained.loc[explained["meaning"] != FROM_BOUNDARIES, "name"].tolist()
    names = [str(name) for name in features.columns]
    notes = json.loads(features.attrs.get(NOTES, "{}"))
    expected = [Field(*field) for field in notes.get("fields", ())] or _expected_fields(names)
    expected = expected or [Field("", name, "") for name in plain]
    fields = [field for field in expected if field.name in names]
    if not fields:
        raise InputError(
            f"{file.name} has no fields such as <response>_estimate, so it is not a layer that "
            "geosae exported. A Shapefile needs its _fields.csv beside it. To map a column of "
            "its own, give --id and --column."
        )
    areas = tidy_areas(features, names[0])
    values = {field: areas[field.name].reset_index(drop=True) for field in fields}
    written = thresholds_of(stored) if stored else None
    ranges = {name: list(map(float, ends)) for name, ends in notes.get("ranges", {}).items()}
    barred = _barred(values, written, ranges)
    thresholds = thresholds_of(reliability) if reliability else written
    thresholds = thresholds or _preset_behind(values, barred)
    if reliability:
        for field, own in barred.items():
            values[field] = pd.Series(classify(_numbers(values, field, "cv"), thresholds, own))
    columns = {field.column: Column(field.column) for field in fields}
    columns |= {field.column: found for field in fields if (found := spot_column(values[field]))}
    columns |= COLUMNS
    columns |= {name: Column(**told) for name, told in notes.get("columns", {}).items()}
    own = areas.drop(columns=[field.name for field in fields])
    return Layer(
        own,
        values,
        thresholds,
        None,
        columns,
        notes.get("labels", {}),
        notes.get("per"),
        tuple(notes.get("rates", ())),
        ranges,
    )


def _expected_fields(names: list[str]) -> list[Field]:
    """For a file without notes: the responses and periods of a column that is always there."""
    for anchor in ("direct_cv", "observed", "rmse", "probability"):
        found = [
            match for name in names if (match := re.fullmatch(rf"(.+)_{anchor}(?:_(.+))?", name))
        ]
        if found:
            periods = dict.fromkeys(match[2] or "" for match in found)
            return [
                Field(response, name, period)
                for response in dict.fromkeys(match[1] for match in found)
                for name, column in COLUMNS.items()
                for period in ([""] if column.timeless else periods)
            ]
    return []


def _numbers(values: dict[Field, pd.Series], field: Field, column: str) -> Array:
    """Another column of this field's response and period; blank if the layer lacks it."""
    other = values.get(field._replace(column=column))
    if other is None:
        return np.full(len(values[field]), np.nan)
    return other.to_numpy(float, na_value=np.nan)


def _barred(
    values: dict[Field, pd.Series], limits: tuple[float, ...] | None, ranges: dict[str, list[float]]
) -> dict[Field, Array]:
    """For each field of classes, the areas that stay unreliable under any CV limits.

    A file does not say why an area is unreliable. It is not for its CV if that is within the
    file's `limits`, if it is covered in part, or if it leaves its response's range. In a file
    without `ranges`, such as a Shapefile, that is the range of the sound figures.
    """
    found = {}
    for field, classes in values.items():
        if field.column != "reliability" or field._replace(column="cv") not in values:
            continue
        unreliable, estimate = (
            classes.isin([UNRELIABLE]).to_numpy(),
            _numbers(values, field, "estimate"),
        )
        sound = np.concatenate([[0], _numbers(values, field, "direct"), estimate[~unreliable]])
        seen = plain_range(sound) if np.nanmax(sound) > 0 else (0, np.inf)
        span = ranges.get(field.response, seen)
        barred = outside(estimate[:, None], np.array([span]))[:, 0]
        barred |= partly_covered(_numbers(values, field, "covered"))
        if limits:
            barred |= classify(_numbers(values, field, "cv"), limits) != UNRELIABLE
        found[field] = unreliable & barred
    return found


def _preset_behind(values: dict[Field, pd.Series], barred: dict[Field, Array]) -> tuple[float, ...]:
    """The first preset that gives the stored classes."""
    cvs = {field: _numbers(values, field, "cv") for field in barred}
    for preset in PRESETS.values():
        if all(
            (classify(cv, preset, barred[field]) == values[field].to_numpy())[~np.isnan(cv)].all()
            for field, cv in cvs.items()
        ):
            return preset
    raise InputError(
        "The layer's reliability classes follow none of the presets. Give its CV limits with "
        "--reliability."
    )
