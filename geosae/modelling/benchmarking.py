"""Adjusting estimates so that they add up to published figures."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, check_choice, collect_warnings, listing, warn
from geosae.io.columns import find_column, matching_columns, numbers, refuse_rows
from geosae.io.ids import as_ids, find_ids, group_ids, match_ids, require_unique
from geosae.linalg.blocks import Array
from geosae.modelling.result import require_result
from geosae.modelling.small_area import SmallAreaResult
from geosae.modelling.tables import Z95, cv_percent
from geosae.modelling.transforms import TRANSFORMS

Fit = TypeVar("Fit", bound=SmallAreaResult)


def benchmark(
    fit: Fit, *, targets: Any, sizes: Any, groups: Any = None, method: str = "ratio"
) -> Fit:
    """A new result whose size-weighted means equal the published ones.

    `sizes` and `groups` map each area id to its population and its group (a Series or dict).
    `targets` is a number or {response: number}; with groups it is {group: number},
    {response: {group: number}} or a DataFrame of groups by responses. A response without a
    target is left alone. `method` is "ratio" or "difference". The squared adjustment is added
    to the MSE.
    """
    require_result(fit, "benchmark", SmallAreaResult)
    check_choice("method", method, ("ratio", "difference"))
    if "benchmark" in fit.options:
        raise InputError("This result is already benchmarked. Benchmark the original fit once.")
    ids = fit.provenance.ids
    size = numbers(_per_area(sizes, ids, "sizes").to_frame("sizes"), "sizes", ids)
    refuse_rows(~(size >= 0), ids, "The size is missing or negative")
    codes, names = np.zeros(len(ids), dtype=int), pd.Index(["all areas"])
    if groups is not None:
        labels = _per_area(groups, ids, "groups")
        refuse_rows(labels.isna().to_numpy(), ids, "The group is missing")
        codes, names = group_ids(labels, "`groups`")
    population = np.bincount(codes, size)
    refuse_rows(population == 0, names, "The sizes add up to 0")

    published = _targets(targets, fit.responses, None if groups is None else names)
    table = fit.estimates.copy()
    adjustment, far = np.zeros(len(table)), []
    for response, target in published.items():
        rows = (table["response"] == response).to_numpy()
        estimate = table["estimate"].to_numpy()[rows]
        mean = np.bincount(codes, size * estimate) / population
        if method == "ratio":
            problem = f"The target for {response} and the estimates' mean are not of one sign"
            refuse_rows(~(target * mean > 0), names, problem, 'Use method="difference".')
        spread = np.bincount(codes, size * table["rmse"].to_numpy()[rows]) / population
        far += _far_targets(response, target, mean, np.nan_to_num(spread), names)
        adjustment[rows] = (
            estimate * (target / mean - 1)[codes] if method == "ratio" else (target - mean)[codes]
        )
    _adjust(table, adjustment, fit.options.get("transform"))
    with collect_warnings() as raised:
        if far:
            warn(
                DataWarning,
                f"Some targets are far from the estimates' mean: {listing(far, 6)}. Targets are "
                "means, not totals, in the unit of the estimates.",
            )
    record = {response: dict(zip(names, target.tolist())) for response, target in published.items()}
    options = fit.options | {"benchmark": {"method": method, "targets": record}}
    adjusted = replace(fit, estimates=table, options=options, warnings=(*fit.warnings, *raised))
    return adjusted.with_reliability(fit.thresholds)


def _far_targets(
    response: str, target: Array, mean: Array, rmse: Array, names: pd.Index
) -> list[str]:
    """Those that look like a total, or like another unit."""
    gap = np.abs(target - mean)
    far = np.flatnonzero((gap > np.minimum(np.abs(mean), np.abs(target))) & (gap > 3 * rmse))
    return [f"{target[at]:g} against {mean[at]:g} for {response} in {names[at]}" for at in far]


def _adjust(table: pd.DataFrame, adjustment: Array, transform_name: str | None) -> None:
    transform = TRANSFORMS[transform_name]
    before, estimate = table["estimate"].to_numpy(), table["estimate"].to_numpy() + adjustment
    low, high = transform.domain
    remedy = (
        "Check that the targets are means in the unit of the estimates, or try the other method."
    )
    problem = f"Benchmarking moves the estimate outside ({low:g}, {high:g})"
    refuse_rows((estimate <= low) | (estimate >= high), table["area"].to_numpy(), problem, remedy)
    mse = table["mse"].to_numpy() + adjustment**2
    # The interval moves and widens on the model's scale, and so stays inside the domain.
    shift = transform.forward(estimate) - transform.forward(before)
    spread = Z95 * np.sqrt(mse) * transform.slope(estimate)
    old_spread = Z95 * table["rmse"].to_numpy() * transform.slope(before)
    middle = transform.forward(table["lower"].to_numpy()) + old_spread + shift
    moved = adjustment != 0
    table.loc[moved, "lower"] = transform.inverse(middle - spread)[moved]
    with np.errstate(over="ignore"):  # Only with an absurd target, which gets its own warning.
        table.loc[moved, "upper"] = transform.inverse(middle + spread)[moved]
    table["estimate"], table["mse"], table["rmse"] = estimate, mse, np.sqrt(mse)
    table["cv"], table["adjustment"] = cv_percent(table["rmse"], estimate), adjustment


def _per_area(values: Any, ids: pd.Index, argument: str) -> pd.Series:
    if not isinstance(values, pd.Series | Mapping):
        raise InputError(
            f"`{argument}` must be a Series or dict keyed by area id, such as table['population']."
        )
    series = pd.Series(values)
    keys = as_ids(series.index)
    require_unique(keys, f"`{argument}`")
    return series.iloc[match_ids(ids, keys, "the fit", f"`{argument}`")]


def _targets(targets: Any, responses: list[str], groups: pd.Index | None) -> dict[str, Array]:
    """For each benchmarked response, its target in each group."""
    keyed = isinstance(targets, Mapping | pd.Series | pd.DataFrame)
    by_response = keyed and (
        groups is None
        or all(isinstance(value, Mapping | pd.Series) for _, value in targets.items())
    )
    if isinstance(targets, pd.DataFrame):
        targets = targets[
            [name for name in targets if matching_columns(responses, name)] or list(targets)
        ]
    if not by_response:
        if len(responses) > 1:
            raise InputError(
                f"There are several responses ({listing(responses)}), so `targets` must be "
                f"{{response: target}}."
            )
        targets = {responses[0]: targets}
    found = {}
    for name, value in targets.items():
        response = find_column(responses, name, "the fit's responses")
        if groups is None:
            value = pd.Series(np.ravel(value))
            if len(value) != 1:
                raise InputError(f"There are {len(value)} targets for {response} but no `groups`.")
        elif isinstance(value, Mapping | pd.Series):
            value = pd.Series(value)
            keys = as_ids(value.index)
            require_unique(keys, "`targets`")
            refuse_rows(find_ids(groups, keys)[0] < 0, groups, f"There is no target of {response}")
            value = value.iloc[match_ids(groups, keys, "`groups`", "`targets`")]
        else:
            raise InputError(
                "With `groups`, `targets` needs one figure per group: {group: figure}."
            )
        labels = ["all areas"] if groups is None else groups
        found[response] = numbers(value.to_frame(response), response, labels, "`targets`")
        refuse_rows(np.isnan(found[response]), labels, f"The target of {response} is missing")
    if not found:
        raise InputError("`targets` is empty.")
    return found
