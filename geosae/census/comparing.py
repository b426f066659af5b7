"""The survey beside the census and the poverty line: its own estimates, and what does not fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geosae.census.cells import Summary
from geosae.census.indicators import ORDERED, POVERTY, gini_and_median
from geosae.errors import DataWarning, InputError, counted, listing, warn
from geosae.inputs.design import unclustered_means
from geosae.inputs.keyed import per_row
from geosae.inputs.rows import Rows
from geosae.io.keys.columns import numbers, refuse_rows
from geosae.linalg.blocks import Array
from geosae.unit_level.sample import Sample


def area_lines(line: Any, ids: pd.Index) -> Array:
    if isinstance(line, pd.Series | Mapping):
        lines = numbers(per_row(line, Rows.of_areas(ids), "line").to_frame("line"), "line", ids)
        refuse_rows(~(lines > 0), ids, "The poverty line is missing or not positive")
        return lines
    if not isinstance(line, int | float | np.number) or not 0 < line < np.inf:
        raise InputError(
            f"line={line!r} must be the poverty line: a positive number, or a Series of them by "
            "area."
        )
    return np.full(len(ids), float(line))


def check_line(incomes: Array, lines: Array) -> None:
    """Of the survey's households, each with its area's line."""
    poor, typical = float((incomes < lines).mean()), np.median(incomes)
    if poor > 0.9 or np.median(lines) < 0.15 * typical:
        warn(
            DataWarning,
            f"The poverty line of about {np.median(lines):,.4g} puts {poor:.1%} of the survey "
            "below "
            f"it, where the median income is about {float(f'{typical:.2g}'):,g}. Are both in one "
            "unit, for one period, and per person or per household alike?",
        )


def direct_estimates(
    incomes: Array, weights: Array, areas: Array, lines: Array, names: list[str], few_clusters: str
) -> tuple[Array, Array]:
    """(areas, indicators) estimates and standard errors. The Gini and median have no error."""
    found = np.full((2, len(lines), len(names)), np.nan)
    shortfall = 1 - incomes / lines[areas]
    for at, name in enumerate(names):
        if name in ORDERED:
            for area, rows in pd.Series(areas).groupby(areas).indices.items():
                found[0, area, at] = gini_and_median(incomes[None, rows], weights[rows])[
                    ORDERED.index(name)
                ][0]
        else:
            values = incomes if name == "mean" else (shortfall > 0) * shortfall ** POVERTY[name]
            found[:, :, at] = unclustered_means(values, weights, areas, len(lines), few_clusters)
    return found[0], np.sqrt(found[1])


def compare_covariates(sample: Sample, census: Summary, places: Array) -> pd.DataFrame:
    """Each term's mean in the survey and in the census, with a warning where they disagree."""
    held = places[sample.areas] >= 0
    design, weights, areas = sample.design.matrix[held], sample.weights[held], sample.areas[held]
    shares, rows = weights / weights.sum(), np.bincount(census.coarse.area, census.coarse.rows)
    # Against the census of the survey's own areas, so that its allocation does not count.
    gaps = shares[:, None] * (design - census.area_means[places[areas]])
    by_area = np.column_stack([np.bincount(areas, column) for column in gaps.T])
    by_area -= np.bincount(areas, shares)[:, None] * gaps.sum(axis=0)
    errors = np.maximum(
        np.linalg.norm(by_area, axis=0), design.std(axis=0) * np.linalg.norm(shares)
    )
    differs = np.abs(gaps.sum(axis=0)) > np.maximum(4 * errors, 0.15 * design.std(axis=0))
    table = pd.DataFrame(
        {
            "term": sample.design.names,
            "survey": shares @ design,
            "census": rows @ census.area_means / rows.sum(),
            "problem": differs,
        }
    )[np.array(sample.design.terms) != "1"].reset_index(drop=True)
    if table["problem"].any():
        pairs = (
            f"{row.term} has mean {row.survey:,.4g} in the survey and {row.census:,.4g} in the "
            "census"
            for row in table[table["problem"]].itertuples()
        )
        warn(
            DataWarning,
            f"The survey and the census disagree: {listing(pairs, 8, '; ')}. A covariate must be "
            "defined and measured alike in both, or the estimates are biased.",
        )
    return table


def check_reach(fitted: Array, sd: float, census: Summary) -> None:
    """One mistyped covariate can multiply an area's mean. `fitted` is the survey's x′β̂."""
    margin = max(np.ptp(fitted), 5 * sd)
    far = (census.centre > fitted.max() + margin) | (census.centre < fitted.min() - margin)
    if far.any():
        warn(
            DataWarning,
            f"In {listing(census.ids[np.unique(census.fine.area[far])])}, the census has "
            f"{counted(int(census.fine.rows[far].sum()), 'row')} whose covariates predict an "
            "income far beyond any in the survey, which can distort the mean and the Gini. Look "
            "for typing errors and codes such as 999, or take the logarithm of a skewed covariate.",
        )
