"""Variances from the replicate weights that offices release in place of strata and clusters."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.keys.columns import as_list, find_column, name_rows, numbers, refuse_rows
from geosae.linalg.blocks import Array

METHODS = ("jk1", "fay", "bootstrap", "sdr")


@dataclass(frozen=True)
class Replicates:
    """The variance is Σ scale · (replicate's estimate − the full sample's)²."""

    records: pd.DataFrame
    columns: list[Any]
    scales: Array
    labels: Any

    def deviations(
        self, centred: Array, used: Array, areas: Array, ids: pd.Index, weights: Array
    ) -> Array:
        """(areas, replicates) times √scale, from values less their area's mean.

        A replicate in which an area is empty adds nothing to its variance.
        """
        found, totals = np.zeros((2, len(ids), len(self.columns)))
        for at, column in enumerate(self.columns):
            own = numbers(self.records, column, self.labels)
            refuse_rows(np.isnan(own), self.labels, f"The replicate weight {column!r} is missing")
            totals[:, at] = np.bincount(areas, own * used, len(ids))
            found[:, at] = np.bincount(areas, own * centred, len(ids))
        if not 0.5 < totals.sum(axis=0).mean() / (weights @ used) < 2:
            raise InputError(
                "The replicate weights do not add up to about the survey weights. Give weight= "
                "(--weight) in their unit; if they are factors, multiply them by the weight."
            )
        found = np.divide(found, totals, out=np.zeros(found.shape), where=totals != 0)
        emptied = (totals == 0).any(axis=1) & (np.abs(found) > 1e-12 * np.abs(centred).max()).any(
            axis=1
        )
        if emptied.any():
            warn(
                DataWarning,
                f"Some replicates have no record in {name_rows(emptied, ids)}. They were left out "
                "there, so those variances may be too small.",
            )
        return found * np.sqrt(self.scales)


def replicates_of(
    records: pd.DataFrame,
    wanted: str | Sequence[str],
    method: str | None,
    fay: float,
    scale: Any,
    labels: Any,
) -> Replicates:
    """`wanted` lists the columns, or is the prefix that they have before a number."""
    if isinstance(wanted, str):
        form = re.compile(rf"(?i){re.escape(wanted)}[_. ]?(\d+)")
        numbered = {name: found for name in records.columns if (found := form.fullmatch(str(name)))}
        columns = sorted(numbered, key=lambda name: int(numbered[name][1]))
    else:
        columns = [find_column(records.columns, name, "the records") for name in wanted]
    count = len(columns)
    if len(set(columns)) < max(count, 2):
        raise InputError(
            f"replicate_weights={wanted!r} must list two or more columns, or be what their names "
            f"have before a number. The columns are: {listing(records.columns, 30)}."
        )
    if method is None and scale is None:
        raise InputError(
            f"Replicate weights need the publisher's replicate_method=: {listing(METHODS)}."
        )
    if not isinstance(fay, int | float | np.number) or not 0 <= fay < 1:
        raise InputError(f"fay={fay!r} must be from 0 up to 1.")
    usual = {
        "jk1": (count - 1) / count,
        "fay": 1 / count / (1 - fay) ** 2,
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }
    scales = pd.to_numeric(
        pd.Series(as_list(usual[str(method)] if scale is None else scale)), errors="coerce"
    )
    if len(scales) not in (1, count) or not (scales >= 0).all() or not scales.any():
        raise InputError(
            f"replicate_scale= must be a positive number, or one for each of the {count} "
            "replicates."
        )
    return Replicates(records, columns, scales.to_numpy(float), labels)
