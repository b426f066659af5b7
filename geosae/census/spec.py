"""The options and the survey of a poverty map, checked."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.census.cells import Summary
from geosae.census.indicators import MEANS, ORDERED
from geosae.errors import (
    InputError,
    check_choice,
    counted,
)
from geosae.inputs.formula import ModelFormula
from geosae.io.keys.columns import (
    as_list,
    matching_columns,
    name_rows,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.keys.ids import match_ids, unmatched_hint
from geosae.linalg.blocks import Array
from geosae.options.households import EmpiricalBest
from geosae.unit_level.sample import Sample, read_sample


def checked_indicators(indicators: Any) -> list[str]:
    names = list(dict.fromkeys(as_list(indicators)))
    for name in names or [None]:
        check_choice("indicators", name, (*MEANS, *ORDERED))
    return names


def read_survey(call: EmpiricalBest, survey: pd.DataFrame) -> Sample:
    formula, transform = call.formula, call.transform
    require_table(survey, "survey")
    model = ModelFormula(formula, survey)
    if not model.response_is_column:
        raise InputError(
            f"The income {model.response} must be a plain column. For its logarithm, use "
            "transform=."
        )
    sample = read_sample(formula, survey, call.area, call.weight, call.incomplete)
    low = sample.columns[:, -1] <= 0
    if transform in ("log", "box_cox") and low.any():
        where = name_rows(np.bincount(sample.areas, low) > 0, sample.ids)
        raise InputError(
            f'transform="{transform}" needs positive incomes, but {model.response} is 0 or less in '
            f'{counted(int(low.sum()), "record")}, in {where}. Use transform="log_shift" '
            "(--transform log_shift), or correct them."
        )
    return sample


def census_places(sampled: pd.Index, census: Summary) -> Array:
    """Each sampled area's position in the census; -1 if none of its rows there is complete."""
    listed = census.ids.append(census.left_out)
    places = match_ids(sampled, listed, "the survey", "the census", unmatched_hint())
    return np.where(places < len(census.ids), places, -1)


def person_weights(sample: Sample, size: str | None) -> Array:
    if size is None or not matching_columns(sample.formula.table.columns, size):
        return sample.weights
    sizes = numbers(sample.formula.table, size, sample.labels)
    refuse_rows(
        ~(sizes > 0), sample.labels, f"The survey's size {size!r} is missing or not positive"
    )
    return sample.weights * sizes
