"""The result of an empirical best fit."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from scipy import sparse

from geosae.census.indicators import MEANS, POVERTY
from geosae.diagnostics.checks import moran, normality, outliers
from geosae.errors import listing
from geosae.results.figures import Figures
from geosae.results.result import Check
from geosae.results.small_area import EblupResult


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CensusResult(EblupResult):
    """The responses are the indicators. Coefficients and variances are of transformed incomes."""

    function = "empirical_best"
    recorded = (*EblupResult.recorded, "covariates")

    area_variance: float
    unit_variance: float
    population: pd.Series  # each area's size in the census
    covariates: pd.DataFrame  # each term's mean in the survey and in the census
    _units: Check  # of the households' residuals, which are not kept
    _incomes: int  # their fingerprint
    _ml_gain: float  # in the full log-likelihood, from the REML variances to the best

    @property
    def responses(self) -> list[str]:
        return list(self.options["indicators"])

    def additive(self) -> list[str]:
        return [name for name in self.responses if name in MEANS]

    def figures(self) -> Figures:
        rates = tuple(name for name in self.responses if name in (*POVERTY, "gini"))
        return replace(super().figures(), rates=rates)

    def checks(self, weights: sparse.csr_array | None) -> list[tuple[str, Check]]:
        found = self.residuals(self.responses[0])
        differing = self.covariates.loc[self.covariates["problem"], "term"]
        checks = [
            Check(
                "same_covariates",
                len(differing),
                fired=bool(len(differing)),
                details={"terms": listing(differing)},
            ),
            self._units,
            normality("normal_effects", self.standardised_effects(self.responses[0])),
            *(
                []
                if weights is None
                else [moran("moran_effects", found.standardised, weights, self.rows.ids)]
            ),
            outliers(found.standardised, self.rows.ids),
        ]
        return [(self.coefficients["response"][0], check) for check in checks]

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"covariates": self.covariates}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"transform": self.options["transform"]}

    def arguments(self) -> dict[str, str]:
        line = {"line": "line"} if self.options["line"] == "by area" else {}
        return {"census": "census"} | super().arguments() | line

    def criteria(self) -> dict[str, float]:
        """At the full likelihood's maximum, which the fit's own REML variances fall short of."""
        return {"aic": self.aic - 2 * self._ml_gain, "bic": self.bic - 2 * self._ml_gain}

    def scored_data(self) -> list[tuple[str, int, str | None]]:
        """With its Jacobian, the likelihood is of the incomes, whatever the transform."""
        return [("incomes", self._incomes, None)]

    def likelihood_kind(self) -> str:
        return "ml"

    def _sections(self) -> dict[str, pd.DataFrame]:
        return super()._sections() | {
            "Means of the covariates": self.covariates.drop(columns="problem")
        }
