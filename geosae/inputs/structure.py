"""Which effects of periods and groups the data can identify."""

from dataclasses import dataclass

import numpy as np

from geosae.effects.ar1 import Ar1
from geosae.effects.effect import Effect
from geosae.effects.independent import Independent
from geosae.errors import DataWarning, IdentificationWarning, InputError, listing, warn
from geosae.inputs.rows import Rows
from geosae.io.keys.periods import period_times
from geosae.linalg.blocks import Array


@dataclass(frozen=True)
class Structure:
    """The effects beside the area's own, over the rows in `Rows.order`. None if absent."""

    group: Effect | None
    time: Effect | None
    times: Array  # of each row, in steps

    def around(self, area: Effect | None) -> dict[str, Effect]:
        """All effects by name, the finest last."""
        effects = {"group": self.group, "area": area, "time": self.time}
        return {name: effect for name, effect in effects.items() if effect is not None}


def structure_of(rows: Rows, observed: Array, design: Array, spatial: bool) -> Structure:
    """Leave out, with a warning, what these observed rows cannot tell from the rest."""
    order, group, time = rows.order, None, None
    times = np.zeros(1, dtype=int)
    if rows.group is not None and _group_is_identified(rows, observed, design, spatial):
        group = Independent(rows.group[order])
    if rows.periods is not None:
        times = _times(rows)
        lags = _distinct_lags(rows, observed, times)
        if lags == 1:
            warn(
                IdentificationWarning,
                "With two periods, the correlation over time is not identified, and is fixed at 0.",
            )
        elif not lags and len(times) > 1:
            raise InputError(
                "No area has direct estimates in two periods, so change over time is not "
                "identified. Fit one period, without time= (--time)."
            )
        elif not lags:
            warn(
                IdentificationWarning,
                "With one period, the variance over time is not identified, and is left out.",
            )
        if lags:
            time = Ar1(rows.ranked_area[order], rows.steps[order], times, correlated=lags > 1)
    return Structure(group, time, times[rows.steps[order]])


def structure_title(rows: Rows) -> str:
    """The end of a model's title."""
    return " over time" * (rows.periods is not None) + " with groups" * (rows.groups is not None)


def _times(rows: Rows) -> Array:
    assert rows.periods is not None
    times = period_times(rows.periods)
    if times is None and len(rows.periods) > 2:
        warn(
            DataWarning,
            "The periods were taken as equally spaced, in the order "
            f"{listing(rows.period_labels)}. Write them as years, dates or numbers if one is "
            "skipped.",
        )
    return np.arange(len(rows.periods)) if times is None else times


def _distinct_lags(rows: Rows, observed: Array, times: Array) -> int:
    """How many different distances in time separate two observations of one area."""
    seen = np.zeros((len(rows.ids), len(times)))
    seen[rows.area[observed], rows.steps[observed]] = 1
    return len(set(np.abs(np.subtract.outer(times, times))[seen.T @ seen > 0].tolist()) - {0})


def _group_is_identified(rows: Rows, observed: Array, design: Array, spatial: bool) -> bool:
    assert rows.group is not None
    groups, codes = np.unique(rows.group[observed], return_inverse=True)
    reason = None
    if len(groups) == 1:
        reason = "there is only one group with data"
    elif len(groups) == len(np.unique(rows.area[observed])) and not spatial:
        reason = "no group has more than one sampled area"
    elif len(groups) <= design.shape[1]:
        dummies, basis = np.eye(len(groups))[codes], np.linalg.qr(design[observed])[0]
        if np.abs(dummies - basis @ (basis.T @ dummies)).max() < 1e-8:
            reason = "the formula already gives each group its own level"
    if reason:
        warn(
            IdentificationWarning,
            f"The variance between groups is not identified, as {reason}. It is left out.",
        )
    return reason is None
