"""Adjusting estimates so that they add up to published figures."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, check_choice, collect_warnings, listing, warn
from geosae.inputs.keyed import row_groups, row_sizes, targets_by
from geosae.inputs.transforms import Link
from geosae.io.keys.columns import name_rows, refuse_rows
from geosae.linalg.blocks import Array
from geosae.results.intervals import Estimated, moved
from geosae.results.ranges import warn_of_impossible
from geosae.results.result import require_result
from geosae.results.small_area import SmallAreaResult
from geosae.results.tables import cv_percent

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

    A fit over time is benchmarked period by period: `targets` has periods in place of responses,
    and `sizes` may be keyed by area and period.
    """
    require_result(fit, "benchmark", SmallAreaResult)
    check_choice("method", method, ("ratio", "difference"))
    if "benchmark" in fit.options:
        raise InputError("This result is already benchmarked. Benchmark the original fit once.")
    rows, over_time = fit.rows, fit.rows.periods is not None
    size, (codes, names) = row_sizes(sizes, rows), row_groups(groups, rows)
    blocks = rows.period_labels if over_time else fit.responses
    if over_time and isinstance(targets, Mapping) and list(targets) == fit.responses:
        targets = targets[fit.responses[0]]
    kind = "period" if over_time else "response"
    published = targets_by(targets, blocks, kind, None if groups is None else names)
    if apart := [name for name in published if not over_time and name not in fit.additive()]:
        raise InputError(
            f"A region's {listing(apart)} is no mean of its areas', so it cannot be benchmarked."
        )
    table, figures = fit.estimates.copy(), fit.figures()
    adjustment, far = np.zeros(len(table)), []
    with collect_warnings() as raised:
        for block, target in published.items():
            at = figures.rows(fit.responses[0], block) if over_time else figures.rows(block)
            estimate, rmse = (table[name].to_numpy()[at] for name in ("estimate", "rmse"))
            group, weight = codes[at % len(codes)], size[at % len(codes)]
            population = np.bincount(group, weight, len(names))
            refuse_rows(population == 0, names, f"For {block}, the sizes add up to 0")
            shares = _Shares(group, weight / population[group])
            mean = shares.mean(estimate)
            far += _far_targets(block, target, mean, np.nan_to_num(shares.mean(rmse)), names)
            if method == "difference":
                adjustment[at] = (target - mean)[group]
                continue
            problem = f"The target for {block} and the estimates' mean are not of one sign"
            refuse_rows(~(target * mean > 0), names, problem, 'Use method="difference".')
            adjustment[at] = estimate * (target / mean - 1)[group]
            link = fit.link.of(0 if over_time else blocks.index(block))
            adjustment[at] = _kept_inside(estimate, adjustment[at], target, shares, link, names)
        own_rows = (figures.rows(response) for response in fit.responses)
        table = pd.concat(
            _adjusted(table.iloc[at], adjustment[at], fit.link.of(number))
            for number, at in enumerate(own_rows)
        )
        if far:
            warn(
                DataWarning,
                f"Some targets are far from the estimates' mean: {listing(far, 6)}. Targets are "
                "means, not totals, in the unit of the estimates.",
            )
        after = table["estimate"].to_numpy().reshape(-1, len(fit.ranges), order="F")
        warn_of_impossible(after, fit.ranges, fit.responses, rows)
    record = {block: dict(zip(names, target.tolist())) for block, target in published.items()}
    options = fit.options | {"benchmark": {"method": method, "targets": record}}
    adjusted = replace(
        fit,
        estimates=table,
        unadjusted=fit.estimates,
        options=options,
        warnings=(*fit.warnings, *raised),
    )
    return adjusted.with_reliability(fit.thresholds)


class _Shares(NamedTuple):
    """Each row's group, and its share of the group's population."""

    group: Array
    share: Array

    def mean(self, values: Array) -> Array:
        return np.bincount(self.group, self.share * values)


def _kept_inside(
    estimate: Array, adjustment: Array, target: Array, shares: _Shares, link: Link, names: pd.Index
) -> Array:
    """Where a ratio would take a rate above its top, multiply the group's odds instead."""
    top = link.domain[1]
    spilling = (shares.mean(estimate + adjustment >= top) > 0) & (target < top)
    if not spilling.any():
        return adjustment
    warn(
        DataWarning,
        f"A ratio would take a rate above {top:g} in {name_rows(spilling, names)}, so there the "
        "odds were multiplied instead.",
    )
    start, low, high = link.forward(estimate), np.zeros(len(target)), np.full(len(target), 40.0)
    for _ in range(70):
        middle = (low + high) / 2
        short = shares.mean(link.inverse(start + middle[shares.group])) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    shifted = link.inverse(start + low[shares.group]) - estimate
    return np.where(spilling[shares.group], shifted, adjustment)


def _far_targets(
    response: str, target: Array, mean: Array, rmse: Array, names: pd.Index
) -> list[str]:
    """Those that look like a total, or like another unit."""
    gap = np.abs(target - mean)
    far = np.flatnonzero((gap > np.minimum(np.abs(mean), np.abs(target))) & (gap > 3 * rmse))
    return [f"{target[at]:g} against {mean[at]:g} for {response} in {names[at]}" for at in far]


def _adjusted(table: pd.DataFrame, adjustment: Array, transform: Link) -> pd.DataFrame:
    estimate = table["estimate"].to_numpy() + adjustment
    low, high = transform.domain
    remedy = (
        "Check that the targets are means in the unit of the estimates, or try the other method."
    )
    problem = f"Benchmarking moves the estimate outside ({low:g}, {high:g})"
    refuse_rows(
        ((estimate <= low) | (estimate >= high)) & (adjustment != 0),
        table["area"].to_numpy(),
        problem,
        remedy,
    )
    before = Estimated(*(table[name].to_numpy() for name in Estimated._fields))
    after = moved(transform, before, adjustment)
    rmse = np.sqrt(after.mse)
    cv = cv_percent(rmse, estimate)
    return table.assign(**after._asdict(), rmse=rmse, cv=cv, adjustment=adjustment)
