"""A table of areas with a column of people for each category, such as urban and rural."""

from typing import Any

import pandas as pd

from geosae.census.batches import Census
from geosae.errors import DataWarning, listing, warn
from geosae.io.keys.columns import matching_columns, value_labels
from geosae.io.keys.ids import as_ids

_COUNT, _MOST_CATEGORIES = "people in the cell", 30


def as_cells(
    census: Census, survey: pd.DataFrame, area: str, covariates: list[Any], count: str | None
) -> tuple[Census, str | None]:
    """With its column of counts. Any other census stays as it is.

    It is such a table if it lacks a covariate, and has a column named as each of its categories.
    """
    for name in covariates if count is None else ():
        values = survey[name].dropna().unique()
        if matching_columns(census.columns, name) or not 1 < len(values) <= _MOST_CATEGORIES:
            continue
        labels = value_labels(survey, name) or {}
        headers = as_ids([labels.get(value, value) for value in values])
        found = [matching_columns(census.columns, header) for header in headers]
        if not all(found):
            continue
        categories = {columns[0]: value for columns, value in zip(found, values)}
        others = [own for own in census.columns if not matching_columns([own], area)]
        table = pd.concat(census.batches([area, *others]))
        kept = [column for column in table if column not in categories]
        cells = table.melt(kept, list(categories), var_name=name, value_name=_COUNT)
        long = Census(cells.assign(**{name: cells[name].map(categories)}), [area])
        long.file = census.file
        warn(
            DataWarning,
            f"The census's columns {listing(categories)} were taken as the numbers of people in "
            f"each category of {name}.",
        )
        return long, _COUNT
    return census, count
