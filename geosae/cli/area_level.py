"""What the commands for area-level models share."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd

from geosae.cli import options as o
from geosae.cli.inputs import build_weights, load_mapped, on_the_map
from geosae.cli.outputs import Destination, print_summary
from geosae.cli.questions import FollowUp
from geosae.errors import GeosaeWarning
from geosae.io.keys.columns import column_or_index
from geosae.results.small_area import SmallAreaResult

_FIELDS = 13  # of a layer, for each response and period


@dataclass(frozen=True)
class AreaJob:
    """A table of areas, read and checked, and what is to be done with its fit."""

    data: pd.DataFrame
    areas: gpd.GeoDataFrame | None
    arguments: dict[str, Any]  # that every area-level model takes
    follow_up: FollowUp
    destination: Destination

    def finish(self, fit: SmallAreaResult, warnings: list[GeosaeWarning]) -> None:
        fit = self.follow_up.benchmarked(fit)
        print_summary(fit)
        self.destination.write(fit, self.areas, warnings, self.follow_up.answers(fit))


def prepare(
    reading: o.Table,
    rows: o.Rows,
    errors: o.Errors,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    benchmark: o.Benchmark,
    questions: o.Questions,
    output: o.Output,
    responses: int = 1,
) -> AreaJob:
    inputs = [*reading.files, boundaries.areas, neighbours.weights, *(benchmark.targets or ())]
    destination = Destination(output, inputs, boundaries.areas is not None)
    regions = [benchmark.groups, questions.aggregate, output.outline]
    data, areas = load_mapped(reading, boundaries, rows.group, *regions, time=rows.time)
    if areas is not None and rows.unmatched == "drop":
        data = on_the_map(data, areas)
    periods = 1 if rows.time is None else column_or_index(data, rows.time).nunique()
    fields = _FIELDS * responses * periods
    destination.rehearse(data, areas, fields, whole=rows.incomplete != "drop")
    follow_up = FollowUp(benchmark, questions, data, areas, rows.time)
    arguments = errors.arguments(list(data.columns)) | vars(rows)
    return AreaJob(
        data, areas, arguments | {"w": build_weights(neighbours, areas)}, follow_up, destination
    )
