"""What the results of all small area models share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from geosae.linalg.blocks import Array
from geosae.modelling.figures import Figures, known_columns
from geosae.modelling.ranges import outside
from geosae.modelling.reliability import (
    RELIABLE,
    Reliability,
    classify,
    count_classes,
    thresholds_of,
)
from geosae.modelling.result import Residuals, Result
from geosae.modelling.rows import Rows
from geosae.modelling.transforms import Link
from geosae.wording import Phrase


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SmallAreaResult(Result):
    """Estimates for each area and response, with their errors."""

    recorded = ("rho", "restricted_loglik", "thresholds", "failed_replicates")

    area_covariance: pd.DataFrame
    mse_components: pd.DataFrame
    restricted_loglik: float
    thresholds: tuple[float, ...]
    rows: Rows
    ranges: Array  # (D, 2): an estimate outside them is impossible
    link: Link = Link()
    failed_replicates: int = 0
    rho: float | None = None

    def with_reliability(self, reliability: Reliability) -> Self:
        """A copy classed by another preset ("bps", "statcan", "ons") or by other CV limits."""
        thresholds = thresholds_of(reliability)
        estimates = self.estimates["estimate"].to_numpy().reshape(-1, len(self.ranges), order="F")
        # An impossible estimate is never reliable, however small its CV.
        penalty = np.where(outside(estimates, self.ranges).ravel("F"), np.inf, 0)
        classes = classify(self.estimates["cv"].to_numpy() + penalty, thresholds)
        return replace(
            self, thresholds=thresholds, estimates=self.estimates.assign(reliability=classes)
        )

    def precision(self) -> pd.DataFrame:
        """Per response and period: the mean CVs of the sampled areas, and areas per class."""
        rows = []
        for keys, table in self._blocks():
            both = table[
                table["sampled"] & np.isfinite(table["direct_cv"]) & ~np.isinf(table["cv"])
            ]
            counts = count_classes(table["reliability"], self.thresholds)
            means = {"direct_cv": both["direct_cv"].mean(), "model_cv": both["cv"].mean()}
            rows.append(
                keys
                | {"areas": len(table), "sampled": int(table["sampled"].sum())}
                | means
                | counts
            )
        return pd.DataFrame(rows)

    def column(self, name: str, response: str) -> Array:
        """One response's part of a column of `estimates`."""
        values = self.estimates[name].to_numpy().reshape(len(self.responses), -1)
        return values[self.responses.index(response)]

    def figures(self) -> Figures:
        columns, per = known_columns(self.estimates), self.options.get("per")
        if per or self.link.name == "logit":
            rates = {"direct", "synthetic", "estimate", "lower", "upper"} & columns.keys()
            columns |= {name: replace(columns[name], kind="rate") for name in rates}
        return Figures(
            self.estimates,
            columns,
            self.provenance,
            self.responses,
            self.rows.period_labels,
            np.tile(self.rows.steps, len(self.responses)),
            self.thresholds,
            per=per,
        )

    def finding(self) -> list[Phrase]:
        if self.estimates["mse"].isna().all():
            return [Phrase("no_mse", {"response": response}) for response in self.responses]
        phrases, precision = [], self.precision()
        if "time" in precision:
            latest = np.flatnonzero(precision["sampled"])[-1]
            label = f"{self.responses[0]} ({self.rows.period_labels[latest]})"
            precision = precision.iloc[[latest]].assign(response=label)
        for row in precision.to_dict("records"):
            safe = {"safe": row[RELIABLE], "total": row["areas"], "limit": self.thresholds[0]}
            values = {
                "response": row["response"],
                "direct": row["direct_cv"],
                "model": row["model_cv"],
                "safe": Phrase("safe", safe),
            }
            phrases.append(
                Phrase("gain" if row["model_cv"] < row["direct_cv"] else "no_gain", values)
            )
        return phrases

    def record(self) -> dict[str, Any]:
        return super().record() | {"area_covariance": self.area_covariance.to_numpy().tolist()}

    def arguments(self) -> dict[str, str]:
        return super().arguments() | {"reliability": repr(self.thresholds)}

    def _blocks(self) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """The estimates of each response and period."""
        for response, table in self.estimates.groupby("response", sort=False):
            if self.rows.periods is None:
                yield {"response": response}, table
                continue
            for step, period in enumerate(self.rows.periods):
                yield {"response": response, "time": period}, table[self.rows.steps == step]

    def _facts(self) -> str:
        options = self.options
        chosen = [
            f"{name}={options[name]}"
            for name in ("family", "method", "mse", "transform", "per", "time", "group")
            if options.get(name)
        ]
        if "benchmark" in options:
            chosen.append(f"benchmarked by {options['benchmark']['method']}")
        return "\n".join([*options["formula"], ", ".join(chosen), self._likelihood_line()])

    def _sections(self) -> dict[str, pd.DataFrame]:
        return super()._sections() | {"Precision (mean CV in %, areas per class)": self.precision()}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EblupResult(SmallAreaResult):
    """Of a linear mixed model."""

    _area_residuals: Array  # (rows, D): direct less synthetic, standardised; NaN where unsampled
    _effects: Array  # (rows, D): predicted area effects

    def residuals(self, response: str) -> Residuals:
        at = self.responses.index(response)
        standardised = self._area_residuals[:, at]
        effects = np.where(np.isnan(standardised), np.nan, self._effects[:, at])
        return Residuals(self.column("synthetic", response), standardised, effects)
