"""Variances from the replicate weights that offices release in place of strata and clusters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, listing, warn
from geosae.inputs.design import Design, Scores
from geosae.io.keys.columns import (
    as_list,
    find_column,
    matching_columns,
    name_rows,
    numbers,
    refuse_rows,
)
from geosae.linalg.blocks import Array
from geosae.options.households import Direct
from geosae.survey.domains import Domains

METHODS = ("jk1", "fay", "bootstrap", "sdr")
# By how much calibrating a replicate may move a record's weight.
_CALIBRATION = 0.2


@dataclass(frozen=True)
class Replicates:
    """The variance is Σ scale · (replicate's estimate − the full sample's)²."""

    records: pd.DataFrame
    columns: list[Any]
    scales: Array
    labels: Any

    def mean_scores(
        self, shares: Array, centred: Array, domains: Domains, weights: Array
    ) -> Scores:
        """(domains, replicates), from each record's value less its domain's mean.

        A replicate in which a domain is empty adds nothing to its variance.
        """
        codes, used = domains.codes, weights > 0
        sums, totals = self._sums(centred, used, domains, weights)
        found = np.divide(sums, totals, out=np.zeros(sums.shape), where=totals != 0)
        moves = (np.abs(found) > 1e-12 * np.abs(centred).max()).any(axis=1)
        if (emptied := (totals == 0).any(axis=1) & moves).any():
            warn(
                DataWarning,
                f"Some replicates have no record in {name_rows(emptied, domains.labels)}. They "
                "were left out there, so those variances may be too small.",
            )
        found *= np.sqrt(self.scales)
        # The records of one cluster rise and fall together, and leave their mean as it is.
        still = np.abs(found).max(axis=1) <= 1e-9 * np.bincount(codes, shares * abs(centred))
        is_lone = still & (np.bincount(codes, centred != 0) > 0)
        clusters = np.where(is_lone, 1, np.bincount(codes, used))
        return Scores(found, clusters, clusters > 1)

    def total_scores(self, values: Array, used: Array, domains: Domains, weights: Array) -> Scores:
        sums = self._sums(values, used, domains, weights)[0]
        found = (sums - np.bincount(domains.codes, weights * values)[:, None]) * np.sqrt(
            self.scales
        )
        records = np.bincount(domains.codes, used)
        return Scores(found, records, records > 0)

    def covariance(self, first: Scores, second: Scores) -> Array:
        products = (first.values * second.values).sum(axis=1)
        return np.where(first.has_variance & second.has_variance, products, np.nan)

    def clusters(self, weights: Array) -> Array:
        """A code for each set of records that the same replicates weigh down.

        The records of a cluster rise and fall together, but for calibration. A paired jackknife
        never weighs half of its clusters down, so those are told apart by where they rise.
        """
        falls, rises = np.zeros((2, len(weights)), dtype=np.uint64)
        marks = np.random.default_rng(0).integers(1, 2**63, len(self.columns), dtype=np.uint64)
        for mark, own in zip(marks, self.weights()):
            falls += mark * (own < (1 - _CALIBRATION) * weights)
            rises += mark * (own > (1 + _CALIBRATION) * weights)
        return pd.factorize(np.where(falls > 0, falls, ~rises))[0]

    def bias(self, design: Design, shares: Array) -> Array:
        """Each mean's expected variance over its true one, were all clusters equally variable."""
        scales = np.broadcast_to(self.scales, len(self.columns))
        shifts = (design.squared_shifts(shares, own) for own in self.weights())
        expected = sum(scale * own for scale, own in zip(scales, shifts))
        clusters = design.effective_clusters(shares)
        return np.where(clusters > 1 + 1e-9, expected * clusters, np.nan)

    def weights(self) -> Iterator[Array]:
        for column in self.columns:
            own = numbers(self.records, column, self.labels)
            refuse_rows(np.isnan(own), self.labels, f"The replicate weight {column!r} is missing")
            yield own

    def _sums(
        self, values: Array, used: Array, domains: Domains, weights: Array
    ) -> tuple[Array, Array]:
        """(domains, replicates) weighted sums of the values, and of 1 for each record used."""
        sums, totals = np.zeros((2, len(domains.keys), len(self.columns)))
        for at, own in enumerate(self.weights()):
            totals[:, at] = np.bincount(domains.codes, own * used)
            sums[:, at] = np.bincount(domains.codes, own * values)
        if not 0.5 < totals.sum(axis=0).mean() / weights.sum() < 2:
            raise InputError(
                "The replicate weights do not add up to about the survey weights. Give weight= "
                "(--weight) in their unit; if they are factors, multiply them by the weight."
            )
        return sums, totals


def replicates_of(call: Direct, records: pd.DataFrame, labels: Any) -> Replicates | None:
    wanted, method = call.replicate_weights, call.replicate_method
    fay, scale = call.fay, call.replicate_scale
    if wanted is None:
        if method is not None or scale is not None:
            raise InputError("replicate_method= and replicate_scale= need replicate_weights=.")
        return None
    if call.strata or call.cluster or call.fpc:
        raise InputError("Replicate weights hold the design. Leave out strata=, cluster= and fpc=.")
    if isinstance(wanted, str):
        form = re.compile(rf"(?i){re.escape(wanted)}[_. ]?(\d+)")
        numbered = {name: found for name in records.columns if (found := form.fullmatch(str(name)))}
        columns = sorted(numbered, key=lambda name: int(numbered[name][1]))
    else:
        columns = [find_column(records.columns, name, "the records") for name in wanted]
    # Many files number the full sample's weight 0, before its replicates.
    own_weight = matching_columns(records.columns, call.weight) if call.weight else []
    columns = [name for name in columns if name not in own_weight]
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
    replicates = Replicates(records, columns, scales.to_numpy(float), labels)
    if call.weight is None:
        _require_equal_weights(replicates, is_balanced=method in ("jk1", "fay", "sdr"))
    return replicates


def _require_equal_weights(replicates: Replicates, is_balanced: bool) -> None:
    """A record's replicates average to about its weight, which is 1 if none was given."""
    count = len(replicates.columns)
    sums, squares = np.zeros((2, len(replicates.records)))
    for own in replicates.weights():
        sums, squares = sums + own, squares + own**2
    means = sums / count
    chance = 0 if is_balanced else np.sqrt(np.maximum(squares / count - means**2, 0) / count)
    if np.mean(np.abs(means - 1) > np.maximum(2 * chance, 0.02)) > 0.3:
        raise InputError(
            "The replicate weights differ between records as survey weights do, and no weight was "
            "given. Name the full sample's with weight= (--weight)."
        )
