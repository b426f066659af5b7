"""What the results of all small area models share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from geosae.linalg.blocks import Array
from geosae.modelling.figures import Figures, known_columns
from geosae.modelling.reliability import (
    RELIABLE,
    Reliability,
    classify,
    count_classes,
    thresholds_of,
)
from geosae.modelling.result import Residuals, Result
from geosae.wording import Phrase


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SmallAreaResult(Result):
    """Estimates for each area and response, with their errors."""

    recorded = ("rho", "restricted_loglik", "thresholds", "failed_replicates")

    area_covariance: pd.DataFrame
    mse_components: pd.DataFrame
    restricted_loglik: float
    thresholds: tuple[float, ...]
    _area_residuals: Array  # (rows, D): standardised; NaN where unsampled
    _effects: Array  # (rows, D): predicted area effects
    failed_replicates: int = 0
    rho: float | None = None

    def with_reliability(self, reliability: Reliability) -> Self:
        """A copy classed by another preset ("bps", "statcan", "ons") or by other CV limits."""
        thresholds = thresholds_of(reliability)
        classes = classify(self.estimates["cv"].to_numpy(), thresholds)
        return replace(
            self, thresholds=thresholds, estimates=self.estimates.assign(reliability=classes)
        )

    def precision(self) -> pd.DataFrame:
        """Per response: mean direct and model CV over the same areas, and areas per class."""
        rows = []
        for response, table in self.estimates.groupby("response", sort=False):
            both = table[
                table["sampled"] & np.isfinite(table["direct_cv"]) & ~np.isinf(table["cv"])
            ]
            counts = count_classes(table["reliability"], self.thresholds)
            means = {"direct_cv": both["direct_cv"].mean(), "model_cv": both["cv"].mean()}
            rows.append(
                {"response": response, "areas": len(table), "sampled": int(table["sampled"].sum())}
                | means
                | counts
            )
        return pd.DataFrame(rows)

    def column(self, name: str, response: str) -> Array:
        """One response's part of a column of `estimates`."""
        values = self.estimates[name].to_numpy().reshape(len(self.responses), -1)
        return values[self.responses.index(response)]

    def figures(self) -> Figures:
        table = self.estimates
        return Figures(
            table, known_columns(table), self.provenance, self.responses, thresholds=self.thresholds
        )

    def finding(self) -> list[Phrase]:
        if self.estimates["mse"].isna().all():
            return [Phrase("no_mse", {"response": response}) for response in self.responses]
        phrases = []
        for row in self.precision().to_dict("records"):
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

    def residuals(self, response: str) -> Residuals:
        at = self.responses.index(response)
        standardised = self._area_residuals[:, at]
        effects = np.where(np.isnan(standardised), np.nan, self._effects[:, at])
        return Residuals(self.column("synthetic", response), standardised, effects)

    def record(self) -> dict[str, Any]:
        return super().record() | {"area_covariance": self.area_covariance.to_numpy().tolist()}

    def arguments(self) -> dict[str, str]:
        return super().arguments() | {"reliability": repr(self.thresholds)}

    def _facts(self) -> str:
        options = self.options
        chosen = [
            f"{name}={options[name]}"
            for name in ("family", "method", "mse", "transform", "per")
            if options.get(name)
        ]
        if "benchmark" in options:
            chosen.append(f"benchmarked by {options['benchmark']['method']}")
        return "\n".join([*options["formula"], ", ".join(chosen), self._likelihood_line()])

    def _sections(self) -> dict[str, pd.DataFrame]:
        return super()._sections() | {"Precision (mean CV in %, areas per class)": self.precision()}
