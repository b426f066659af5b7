"""Reading the jobs that join survey records to a census or a population table."""

from typing import Any

import pandas as pd

import geosae as gs
from geosae.census.batches import Census
from geosae.errors import InputError
from geosae.io.keys.columns import column_or_index
from geosae.options.households import EmpiricalBest, NestedError
from geosae.options.job import Job
from geosae.options.steps import Boundaries, Table
from geosae.pipeline.boundaries import load_areas
from geosae.pipeline.inputs import Inputs
from geosae.pipeline.study import Fitted, Study
from geosae.pipeline.tables import load_beside, load_records

_FIELDS = 14  # of a layer, for each response


def read_nested_error(job: Job, inputs: Inputs) -> Study:
    reading, own_id = job.part(Table), job["population_id"]
    records, area = load_records(reading)
    means = load_beside(reading, job["population"], own_id, *_regions(job))
    areas = load_areas(job.part(Boundaries), means, () if own_id else reading.id)
    arguments = job.arguments(NestedError)
    arguments.update(records=records, area=area, population=means)
    sizes = column_or_index(means, job["size"], "the population table") if job["size"] else None
    return Study(means, areas, lambda: Fitted(gs.nested_error(**arguments)), _FIELDS, sizes)


def read_empirical_best(job: Job, inputs: Inputs) -> Study:
    reading, regions = job.part(Table), _regions(job)
    survey, area = load_records(reading)
    text = [*reading.id, *regions, *survey.select_dtypes(exclude=["number", "bool"]).columns]
    census = Census(job["census"], text, reading.decimal, reading.encoding, parts=reading.id)
    wanted = [*regions, *filter(None, [job["line"], job["sizes"]])]
    by_area = census.by_area(area, wanted, job["size"])
    areas = load_areas(job.part(Boundaries), by_area, reading.id)
    arguments, line = job.arguments(EmpiricalBest), _line(job["line"], by_area, reading, inputs)
    arguments.update(survey=survey, census=census, area=area, line=line)
    fields, sizes = _FIELDS * len(job["indicators"]), by_area.iloc[:, -1]
    return Study(by_area, areas, lambda: Fitted(gs.empirical_best(**arguments)), fields, sizes)


def _regions(job: Job) -> list[str]:
    return [job[name] for name in ("groups", "aggregate", "outline") if job[name]]


def _line(text: str | None, by_area: pd.DataFrame, reading: Table, inputs: Inputs) -> Any:
    if text is None or text in by_area:
        return text and by_area[text]
    if file := inputs.file(text):
        figures = load_beside(reading, file, None).select_dtypes("number")
        if figures.shape[1] != 1:
            raise InputError(f"{file.name} must have one column of poverty lines beside its ids.")
        return figures.iloc[:, 0]
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--line {text} is no plain number such as 10900.5, no column of the census and no "
            "file."
        ) from None
