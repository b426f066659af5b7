"""The result of a spatial panel fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geosae.linalg.blocks import Array
from geosae.modelling.result import Result
from geosae.panel.fitting import Fitted
from geosae.panel.periods import period_labels


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PanelResult(Result):
    """`rho`, `theta` and `sigma2_mu` are None in a model that lacks them."""

    rho: float | None
    theta: float | None
    sigma2: float
    sigma2_mu: float | None
    r2: float  # with the area effects and the observed lag
    corr2: float  # between the response and what the covariates alone predict
    periods: pd.Index | None
    period_effects: pd.Series | None  # with effects="twoways"; the first period is 0
    _impacts: pd.DataFrame
    _fitted: Fitted
    _innovations: Array  # (N, T), areas in the table's order

    def impacts(self) -> pd.DataFrame:
        """Each covariate's direct, indirect and total effect, with _se and _p columns."""
        return self._impacts.copy()

    @property
    def _labels(self) -> list[str]:
        """The periods as text; one blank for a cross-section."""
        return [""] if self.periods is None else period_labels(self.periods)

    def _by_period(self, column: str) -> Array:
        """A column of `estimates` as (N, T)."""
        return np.reshape(self.estimates[column].to_numpy(), self._innovations.shape, order="F")

    def _facts(self) -> str:
        areas, periods = self._innovations.shape
        size = f"{areas:,} areas" + (f" over {periods} periods" if periods > 1 else "")
        fit = f"R² {self.r2:.4f}, squared correlation {self.corr2:.4f}"
        return "\n".join([*self.options["formula"], f"{size}; {fit}", self._likelihood_line()])

    def _sections(self) -> dict[str, pd.DataFrame]:
        if self.options["model"] not in ("lag", "durbin") or self._impacts.empty:
            return super()._sections()
        return super()._sections() | {"Impacts": self._impacts.filter(regex="(?<!_p)$")}
