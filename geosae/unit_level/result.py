"""The result of a nested-error fit."""

from dataclasses import dataclass

from scipy import sparse

from geosae.diagnostics.checks import normality
from geosae.diagnostics.small_area import small_area_checks
from geosae.linalg.blocks import Array
from geosae.results.result import Check
from geosae.results.small_area import EblupResult


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class UnitLevelResult(EblupResult):
    """The direct estimates beside the model's are sample means, without the clusters."""

    function = "nested_error"

    area_variance: float
    unit_variance: float
    _unit_residuals: Array  # standardised, one per record

    def checks(self, weights: sparse.csr_array | None) -> list[tuple[str, Check]]:
        units = normality("normal_units", self._unit_residuals)
        return small_area_checks(self, self.responses[0], weights, "moran_effects", units)

    def arguments(self) -> dict[str, str]:
        return super().arguments() | {"population": "population"}
