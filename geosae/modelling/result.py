"""What every fitted model offers."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from geosae.errors import GeosaeWarning, InputError, listing
from geosae.io.columns import matching_columns
from geosae.linalg.blocks import Array
from geosae.modelling.reliability import Reliability, classify, count_classes, thresholds_of
from geosae.modelling.tables import as_text


class Summary(str):
    """Text that shows itself as text at a prompt, rather than with quotes and \\n."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Provenance:
    """What a result remembers of its inputs, for checks at export and in diagnostics."""

    ids: pd.Index
    names: pd.DataFrame  # the table's name columns, indexed like `ids`
    source: str | None  # the table's file, which export must not overwrite
    weights: Any = None  # sparse W over `ids`


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(ABC):
    """A fitted model. Results hold numbers and never fit."""

    title: str
    options: dict[str, Any]
    estimates: pd.DataFrame
    coefficients: pd.DataFrame
    parameters: pd.DataFrame
    loglik: float
    aic: float
    bic: float
    converged: bool
    boundary: bool
    warnings: tuple[GeosaeWarning, ...]
    _provenance: Provenance = field(repr=False)

    @property
    def responses(self) -> list[str]:
        """The names of the responses, in the order of the formulas."""
        return self.coefficients["response"].unique().tolist()

    def summary(self) -> Summary:
        """The fit in words and tables."""
        parts = [f"{self.title}\n{self._facts()}"]
        parts += [f"{heading}\n{as_text(table)}" for heading, table in self._sections().items()]
        parts += [f"Warning: {warning}" for warning in self.warnings]
        return Summary("\n\n".join(parts))

    def __repr__(self) -> str:
        return f"<{self.title}: {len(self._provenance.ids):,} areas. See .summary() and .estimates>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def _likelihood_line(self) -> str:
        state = "converged" if self.converged else "did NOT converge"
        state += ", on a boundary" if self.boundary else ""
        return (
            f"Log-likelihood {self.loglik:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}; {state}"
        )

    @abstractmethod
    def _facts(self) -> str: ...

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {"Coefficients": self.coefficients, "Parameters": self.parameters}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SmallAreaResult(Result):
    """Estimates for each area and response, with their errors."""

    area_covariance: pd.DataFrame
    mse_components: pd.DataFrame
    restricted_loglik: float
    thresholds: tuple[float, ...]
    _area_residuals: Array  # (m, D): direct less synthetic, standardised; NaN where unsampled
    _effects: Array  # (m, D): predicted area effects
    failed_replicates: int = 0
    rho: float | None = None

    def with_reliability(self, reliability: Reliability) -> Self:
        """A copy classed by another preset ("bps", "statcan", "ons") or by other CV limits."""
        thresholds = thresholds_of(reliability)
        classes = classify(self.estimates["cv"].to_numpy(), thresholds)
        return replace(
            self, thresholds=thresholds, estimates=self.estimates.assign(reliability=classes)
        )

    def _by_response(self, column: str) -> Array:
        """A column of `estimates` as (m, D)."""
        return np.reshape(self.estimates[column].to_numpy(), self._effects.shape, order="F")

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

    def _facts(self) -> str:
        options = self.options
        chosen = [
            f"{name}={options[name]}"
            for name in ("method", "mse", "transform")
            if options.get(name)
        ]
        if "benchmark" in options:
            chosen.append(f"benchmarked by {options['benchmark']['method']}")
        return "\n".join([*options["formula"], ", ".join(chosen), self._likelihood_line()])

    def _sections(self) -> dict[str, pd.DataFrame]:
        return super()._sections() | {"Precision (mean CV in %, areas per class)": self.precision()}


def require_result(fit: object, kind: type, purpose: str) -> None:
    """Refuse what is not a fitted model of the right family."""
    if not isinstance(fit, kind):
        makers = "fay_herriot or nested_error" + (", or of spatial_panel" if kind is Result else "")
        raise InputError(f"{purpose} needs a result of {makers}, not a {type(fit).__name__}.")


def pick_response(responses: list[str], response: str | None) -> str:
    """The response meant; it may go unsaid only if there is just one."""
    found = responses if response is None else matching_columns(responses, response)
    if len(found) != 1:
        problem = (
            "There are several responses"
            if response is None
            else f"There is no response {response!r}"
        )
        raise InputError(f"{problem}. Choose one with response=: {listing(responses)}.")
    return found[0]


def information_criteria(loglik: float, parameters: int, observations: int) -> dict[str, Any]:
    """The log-likelihood with its AIC and BIC."""
    return {
        "loglik": float(loglik),
        "aic": float(2 * parameters - 2 * loglik),
        "bic": float(parameters * np.log(observations) - 2 * loglik),
    }
