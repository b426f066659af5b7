"""What every model on a nested-error fit says of that fit."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import BoundaryWarning, InputError, warn
from geosae.linalg.blocks import Array
from geosae.results.tables import wald_table
from geosae.unit_level.likelihood import Likelihood, Sums, maximise
from geosae.unit_level.mse import parameter_covariance
from geosae.unit_level.weighting import Predictor

ZERO_AREA_VARIANCE = (
    "The area variance is 0, on the boundary, so the estimates borrow only from the covariates."
)


def fitted(sums: Sums, restricted: bool) -> Likelihood:
    """The maximum, with a plain word on a failure or a boundary."""
    try:
        fit = maximise(sums, restricted)
    except np.linalg.LinAlgError as problem:
        raise InputError(f"The model cannot be fitted: {problem}.") from problem
    if fit.ratio == 0:
        warn(BoundaryWarning, ZERO_AREA_VARIANCE)
    return fit


def parameter_fields(
    fit: Likelihood, predictor: Predictor, response: str, terms: list[str]
) -> dict[str, Any]:
    variances = {
        "area_variance": float(fit.area_variance),
        "unit_variance": float(fit.unit_variance),
    }
    errors = np.linalg.norm(predictor.beta_root, axis=1)
    return variances | {
        "coefficients": wald_table({"response": response, "term": terms}, predictor.beta, errors),
        "parameters": wald_table(
            {"name": list(variances)},
            list(variances.values()),
            np.sqrt(parameter_covariance(fit).diagonal()),
        ),
        "area_covariance": pd.DataFrame(fit.area_variance, [response], [response]),
    }


def unit_residuals(columns: Array, areas: Array, fit: Likelihood, predictor: Predictor) -> Array:
    """Standardised, from the records' X and y."""
    rest = columns[:, -1] - columns[:, :-1] @ predictor.beta - predictor.effects[areas]
    return np.asarray(rest / np.sqrt(fit.unit_variance))


def area_fields(
    fit: Likelihood, predictor: Predictor, sampled: Array, rank: Array, responses: int
) -> dict[str, Any]:
    """The residuals and effects of the `sampled` areas, in the order `rank` of all areas."""
    spread = np.sqrt(fit.area_variance + fit.unit_variance / predictor.precision)
    values = np.full((3, len(rank)), np.nan)
    values[:, sampled] = (
        predictor.residuals / spread,
        predictor.effects,
        predictor.shrinkage * spread,
    )
    names = "_area_residuals", "_effects", "_effect_spreads"
    return {name: own[rank, None].repeat(responses, axis=1) for name, own in zip(names, values)}
