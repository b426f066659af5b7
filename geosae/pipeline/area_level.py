"""Reading the jobs whose table has a row for each area, or for each area and period."""

from itertools import combinations, pairwise
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

import geosae as gs
from geosae.errors import InputError
from geosae.io.keys.columns import column_or_index
from geosae.options.area_level import Bayes, FayHerriot, FayHerriotModel
from geosae.options.declaring import declared
from geosae.options.job import Job
from geosae.options.panel import SpatialPanel
from geosae.options.steps import Boundaries, Table, Weights
from geosae.pipeline.boundaries import build_weights, load_mapped, on_the_map
from geosae.pipeline.inputs import Inputs
from geosae.pipeline.study import Fitted, Study

_FIELDS = 13  # of a layer, for each response and period


class _Mapped(NamedTuple):
    data: pd.DataFrame
    areas: gpd.GeoDataFrame | None
    arguments: dict[str, Any]  # of the model
    periods: int


def read_fay_herriot(job: Job, inputs: Inputs) -> Study:
    mapped = _read(job, inputs, FayHerriot)
    arguments = mapped.arguments
    arguments["covariance"] = _covariances(job["covariance"] or [], list(mapped.data.columns))

    def fit() -> Fitted:
        if not job["select"]:
            return Fitted(gs.fay_herriot(**arguments))
        model = {name: own for name, own in arguments.items() if name in declared(FayHerriotModel)}
        selection = gs.select_covariates(criterion=job["select"], **model)
        chosen: dict[str, Any] = arguments | {"formula": selection.formula}
        return Fitted(gs.fay_herriot(**chosen), selection.steps)

    return Study(mapped.data, mapped.areas, fit, _FIELDS * len(job["formula"]) * mapped.periods)


def read_bayes(job: Job, inputs: Inputs) -> Study:
    mapped = _read(job, inputs, Bayes)

    def fit() -> Fitted:
        return Fitted(gs.bayes(**mapped.arguments))

    return Study(mapped.data, mapped.areas, fit, _FIELDS * mapped.periods)


def read_panel(job: Job, inputs: Inputs) -> Study:
    mapped = _read(job, inputs, SpatialPanel)

    def fit() -> Fitted:
        return Fitted(gs.spatial_panel(area=str(mapped.data.index.name), **mapped.arguments))

    fields = 5 if job["incomplete"] == "predict" else 3
    return Study(mapped.data, mapped.areas, fit, fields * mapped.periods)


def _read(job: Job, inputs: Inputs, model: type) -> _Mapped:
    time = job["time"]
    regions = [job[name] for name in ("group", "groups", "aggregate", "outline")]
    data, areas = load_mapped(job.part(Table), job.part(Boundaries), *regions, time=time)
    if areas is not None and job["unmatched"] == "drop":
        data = on_the_map(data, areas)
    arguments = job.arguments(model) | {"data": data}
    arguments["w"] = build_weights(job.part(Weights), areas, inputs)
    if job["interval"]:
        arguments["interval"] = [_split(text, list(data.columns), 2) for text in job["interval"]]
    periods = 1 if time is None else column_or_index(data, time).nunique()
    return _Mapped(data, areas, arguments, periods)


def _covariances(texts: list[str], columns: list[str]) -> dict[tuple[str, str], str]:
    parts = [_split(text, columns, 3) for text in texts]
    if any(len(part) != 3 for part in parts):
        raise InputError("--covariance must be two responses and a column, such as y1:y2:cov12.")
    return {(first, second): column for first, second, column in parts}


def _split(text: str, known: list[Any], count: int) -> list[str]:
    """So many names between colons. The `known` ones may have colons of their own."""
    colons = [at for at, sign in enumerate(text) if sign == ":"]
    for cuts in combinations(colons, count - 1):
        names = [text[start + 1 : end] for start, end in pairwise((-1, *cuts, len(text)))]
        if set(names) <= set(known):
            return names
    return text.split(":", count - 1)
