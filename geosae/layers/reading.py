"""Reading an exported layer back, to draw it again."""

import re

import numpy as np
import pandas as pd

from geosae.errors import InputError
from geosae.io.archives import PathLike, existing_file
from geosae.io.areas import read_features, tidy_areas
from geosae.io.tables import read_table
from geosae.layers.exporting import THRESHOLDS
from geosae.layers.layer import Field, Layer
from geosae.layers.shapefile import LIMITS_NOTE, side_file
from geosae.modelling.figures import COLUMNS
from geosae.modelling.reliability import PRESETS, Reliability, classify, thresholds_of


def read_layer(
    path: PathLike, layer: str | None = None, reliability: Reliability | None = None
) -> Layer:
    """The layer that `export` wrote to this file."""
    file = existing_file(path)
    features = read_features(file, layer, None, None)
    stored = features.attrs.get(THRESHOLDS)
    if file.suffix.lower() == ".shp" and side_file(file).exists():
        explained = read_table(side_file(file), text=["field", "name"])
        features = features.rename(columns=dict(zip(explained["field"], explained["name"])))
        notes = [text for text in explained["meaning"].dropna() if LIMITS_NOTE in text]
        stored = notes[-1].rpartition(LIMITS_NOTE)[2] if notes else None
    names = [str(name) for name in features.columns]
    fields = [field for field in _expected_fields(names) if field.name in names]
    if not fields:
        raise InputError(
            f"{file.name} has no fields such as <response>_estimate, so it is not a layer that "
            "geosae exported. A Shapefile needs its _fields.csv beside it."
        )
    areas = tidy_areas(features, names[0])
    values = {field: areas[field.name].reset_index(drop=True) for field in fields}
    chosen = reliability or stored
    thresholds = thresholds_of(chosen) if chosen else _preset_behind(values)
    return Layer(areas.drop(columns=[field.name for field in fields]), values, thresholds)


def _expected_fields(names: list[str]) -> list[Field]:
    """Each small area response has a _direct_cv field, and a panel has _observed ones."""
    responses = [name.removesuffix("_direct_cv") for name in names if name.endswith("_direct_cv")]
    fields = [Field(response, column) for response in responses for column in COLUMNS]
    periods = [found for name in names if (found := re.fullmatch(r"(.+)_observed(?:_(.+))?", name))]
    if fields or not periods:
        return fields
    columns = ("observed", "estimate", "residual")
    fields = [Field(found[1], column, found[2] or "") for column in columns for found in periods]
    return [*fields, Field(periods[0][1], "effect")]


def _preset_behind(values: dict[Field, pd.Series]) -> tuple[float, ...]:
    """The first preset that gives the stored classes."""
    pairs = [
        (
            values[field].to_numpy(float, na_value=np.nan),
            values[field._replace(column="reliability")],
        )
        for field in values
        if field.column == "cv" and field._replace(column="reliability") in values
    ]
    for preset in PRESETS.values():
        if all(
            (classify(cv, preset) == classes.to_numpy())[~np.isnan(cv)].all()
            for cv, classes in pairs
        ):
            return preset
    raise InputError(
        "The layer's reliability classes follow none of the presets. Give its CV limits with "
        "--reliability."
    )
