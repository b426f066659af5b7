"""Reading the jobs that join survey records to a census or a population table."""

from typing import Any

import geopandas as gpd
import pandas as pd

import geosae as gs
from geosae.census.batches import Census
from geosae.census.indicators import MEANS
from geosae.errors import InputError
from geosae.inputs.formula import ModelFormula
from geosae.inputs.rows import Rows
from geosae.io.gis.areas import area_ids
from geosae.io.keys.columns import column_or_index
from geosae.io.keys.ids import as_ids, find_ids
from geosae.options.households import EmpiricalBest, NestedError
from geosae.options.job import Job
from geosae.options.steps import Boundaries, Table
from geosae.pipeline.boundaries import load_areas, on_the_map
from geosae.pipeline.inputs import Inputs
from geosae.pipeline.joining import current_ids, with_current_ids
from geosae.pipeline.study import Expected, Fitted, Study
from geosae.pipeline.tables import joined_by_area, load_beside, load_records

_FIELDS = 14  # of a layer, for each response


def read_nested_error(job: Job, inputs: Inputs) -> Study:
    reading, own_id = job.part(Table), job["population_id"]
    records, area = load_records(reading)
    means = load_beside(reading, job["population"], own_id, *_regions(job))
    areas = load_areas(job.part(Boundaries), means, () if own_id else reading.id)
    means = with_current_ids(
        means, job["population"].name, reading.recode, records[area], _ids(areas)
    )
    further = joined_by_area(means.index, reading, records, means.columns, _regions(job))
    means = means.assign(**dict(further.items()))
    mapped, records = _on_the_map(job, means, records, area, areas)
    arguments = job.arguments(NestedError)
    arguments.update(records=records, area=area, population=mapped)

    def fit() -> Fitted:
        return Fitted(gs.nested_error(**arguments))

    def expected() -> Expected:
        responses = [ModelFormula(job["formula"], records).response]
        return Expected(_rows(job, mapped), responses, responses)

    sizes = column_or_index(means, job["size"], "the population table") if job["size"] else None
    return Study(means, mapped, areas, fit, _FIELDS, expected, sizes, records.set_index(area))


def read_empirical_best(job: Job, inputs: Inputs) -> Study:
    reading, regions = job.part(Table), _regions(job)
    survey, area = load_records(reading)
    text = [*reading.id, *regions, *survey.select_dtypes(exclude=["number", "bool"]).columns]
    census = Census(job["census"], text, reading.decimal, reading.encoding, parts=reading.id)
    wanted = [*regions, *filter(None, [job["line"], job["sizes"]])]
    by_area = census.by_area(area, wanted, job["size"])
    areas = load_areas(job.part(Boundaries), by_area, reading.id)
    ids = current_ids(by_area.index, job["census"].name, reading.recode, survey[area], _ids(areas))
    further = joined_by_area(ids, reading, survey, census.columns, regions)
    if further.shape[1] or not ids.equals(by_area.index):
        census = census.amended(by_area.index, ids, further)
        by_area = census.by_area(area, wanted, job["size"])
    mapped, survey = _on_the_map(job, by_area, survey, area, areas)
    if len(mapped) < len(by_area):
        census = census.within(mapped.index)
    arguments, line = job.arguments(EmpiricalBest), _line(job, by_area, inputs)
    arguments.update(survey=survey, census=census, area=area, line=line)
    names = list(dict.fromkeys(job["indicators"]))

    def fit() -> Fitted:
        return Fitted(gs.empirical_best(**arguments))

    def expected() -> Expected:
        return Expected(_rows(job, mapped), names, [name for name in names if name in MEANS])

    fields, sizes = _FIELDS * len(names), by_area.iloc[:, -1]
    return Study(by_area, mapped, areas, fit, fields, expected, sizes, survey.set_index(area))


def _regions(job: Job) -> list[str]:
    return [job[name] for name in ("groups", "aggregate", "outline") if job[name]]


def _rows(job: Job, by_area: pd.DataFrame) -> Rows | None:
    """Which areas are incomplete shows only in the fit."""
    return None if job["incomplete"] == "drop" else Rows.of_areas(as_ids(by_area.index))


def _ids(areas: gpd.GeoDataFrame | None) -> pd.Index | None:
    return None if areas is None else area_ids(areas)


def _on_the_map(
    job: Job,
    by_area: pd.DataFrame,
    records: pd.DataFrame,
    area: str,
    areas: gpd.GeoDataFrame | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With --unmatched drop, an area that the map lacks leaves the population and the survey."""
    if areas is None or job["unmatched"] != "drop":
        return by_area, records
    mapped = on_the_map(by_area, areas)
    codes, sampled = pd.factorize(as_ids(records[area]))
    places = find_ids(pd.Index(sampled), by_area.index.unique())[0]
    dropped = (places >= 0) & ~by_area.index.unique().isin(mapped.index)[places]
    return mapped, records.loc[~dropped[codes]]


def _line(job: Job, by_area: pd.DataFrame, inputs: Inputs) -> Any:
    text = job["line"]
    if text is None or text in by_area:
        return text and by_area[text]
    if file := inputs.file(text):
        figures = load_beside(job.part(Table), file, None).select_dtypes("number")
        if figures.shape[1] != 1:
            raise InputError(f"{file.name} must have one column of poverty lines beside its ids.")
        return with_current_ids(figures, file.name, job["recode"], by_area.index).iloc[:, 0]
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--line {text} is no plain number such as 10900.5, no column of the census and no "
            "file."
        ) from None
