"""Reading the jobs whose table has a row for each area, or for each area and period."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

import geosae as gs
from geosae.bayesian.suppression import UNSAMPLED
from geosae.errors import InputError, muted
from geosae.inputs.formula import ModelFormula
from geosae.inputs.rows import keyed_rows
from geosae.io.keys.columns import as_list, column_or_index, matching_columns
from geosae.options.area_level import Bayes, FayHerriot, FayHerriotModel
from geosae.options.declaring import declared
from geosae.options.job import Job
from geosae.options.panel import SpatialPanel
from geosae.options.shared import RowOptions
from geosae.options.steps import Boundaries, Table, Weights
from geosae.pipeline.boundaries import build_weights, completed, load_mapped, on_the_map
from geosae.pipeline.inputs import Inputs
from geosae.pipeline.study import Expected, Fitted, Study
from geosae.pipeline.tables import load_table

_FIELDS = 13  # of a layer, for each response and period


class _Mapped(NamedTuple):
    table: pd.DataFrame  # whole, and with its columns of regions as text
    data: pd.DataFrame  # as the model gets it
    areas: gpd.GeoDataFrame | None
    arguments: dict[str, Any]  # of the model
    periods: int

    def study(self, job: Job, fit: Callable[[], Fitted], fields: int) -> Study:
        """`fields` are those of each period."""

        def expected() -> Expected:
            formulas = as_list(job["formula"])
            rows = keyed_rows(self.data, formulas, job.part(RowOptions), self.arguments["w"])[1]
            responses = [ModelFormula(text, self.data).response for text in formulas]
            return Expected(rows, responses, responses)

        mapped = self.table[self.table.index.isin(self.data.index)]
        return Study(self.table, mapped, self.areas, fit, fields * self.periods, expected)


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

    return mapped.study(job, fit, _FIELDS * len(job["formula"]))


def read_bayes(job: Job, inputs: Inputs) -> Study:
    mapped = _read(job, inputs, Bayes)
    mapped.arguments["suppressed"] = _hidden_range(job["suppressed"])

    def fit() -> Fitted:
        return Fitted(gs.bayes(**mapped.arguments))

    return mapped.study(job, fit, _FIELDS)


def read_panel(job: Job, inputs: Inputs) -> Study:
    mapped = _read(job, inputs, SpatialPanel)

    def fit() -> Fitted:
        return Fitted(gs.spatial_panel(area=str(mapped.data.index.name), **mapped.arguments))

    return mapped.study(job, fit, 5 if job["incomplete"] == "predict" else 3)


def _read(job: Job, inputs: Inputs, model: type) -> _Mapped:
    time = job["time"]
    regions = [job[name] for name in ("group", "groups", "aggregate", "outline")]
    table, areas = load_mapped(job.part(Table), job.part(Boundaries), *regions, time=time)
    data = _with_numbers(table, areas, job, model, regions)
    if areas is not None and job["unmatched"] == "drop":
        data = on_the_map(data, areas)
    arguments = job.arguments(model) | {"data": data}
    arguments["w"] = build_weights(job.part(Weights), areas, inputs)
    if job["interval"]:
        arguments["interval"] = [_split(text, list(data.columns), 2) for text in job["interval"]]
    periods = 1 if time is None else column_or_index(data, time).nunique()
    return _Mapped(table, data, areas, arguments, periods)


def _with_numbers(
    table: pd.DataFrame,
    areas: gpd.GeoDataFrame | None,
    job: Job,
    model: type,
    regions: list[str | None],
) -> pd.DataFrame:
    """Regions are read as text, for their leading zeros. The model may need them as numbers."""
    as_text = {name: own for name in regions if name for own in matching_columns(table, name)}
    if not as_text:
        return table
    with muted():
        formulas = [ModelFormula(text, table) for text in as_list(job["formula"])]
    needed = {name for formula in formulas for name in formula.number_columns}
    for name, value in job.each_value():
        if name in declared(model) and name not in ("group", "time"):
            needed.update(matching_columns(table, value))
    if not needed & set(as_text.values()):
        return table
    others = [name for name, column in as_text.items() if column not in needed]
    with muted():
        whole = load_table(replace(job.part(Table), join=None), *others, time=job["time"])
        return completed(whole, areas, job.part(Table), others, job["time"])


def _hidden_range(text: str | None) -> tuple[int, int] | str | None:
    if text is None or text == UNSAMPLED:
        return text
    limits = re.fullmatch(r" *(\d+) *: *(\d+) *", text)
    if not limits or int(limits[1]) > int(limits[2]):
        raise InputError(
            f"--suppressed {text} must be the lowest and the highest hidden count, such as 0:9, "
            f"or {UNSAMPLED}."
        )
    return int(limits[1]), int(limits[2])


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
