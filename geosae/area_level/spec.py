"""From a user's table to checked arrays on the model's scale."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geosae import limits
from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.columns import (
    column_or_index,
    find_column,
    name_rows,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.ids import as_ids, require_unique
from geosae.io.names import name_columns
from geosae.linalg.blocks import Array
from geosae.modelling.formula import Design, ModelFormula, require_full_rank
from geosae.modelling.transforms import TRANSFORMS

Columns = str | Sequence[str] | None

PULLED_CORRELATION = 0.99
# A correlation this close to ±1 is ±1 printed with few digits.
CORRELATION_ROUNDING = 1e-6
# A standard error below this share of its estimate is what rounding leaves of 0.
ZERO_CV = 1e-13
_ERROR_NAMES = {
    "CV": {"cv", "rse"},
    "variance": {"var", "vardir", "variance", "varians", "ragam", "squared", "sq"},
    "standard error": {"se", "stderr", "error", "galat"},
}


@dataclass(frozen=True)
class AreaSpec:
    """A table checked and turned into arrays. Rows are in the table's order."""

    ids: pd.Index
    names: pd.DataFrame
    formulas: list[ModelFormula]
    designs: list[Design]
    direct: Array  # (m, D), natural scale, NaN where missing
    direct_se: Array
    observed: Array  # (m, D): what the model uses
    y: Array  # (m, D), model scale, 0 where unobserved
    sampling: Array  # (m, D, D), model scale, 0 where unobserved
    effect_scale: Array  # (m,)

    @property
    def responses(self) -> list[str]:
        return [formula.response for formula in self.formulas]


def build_spec(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    *,
    area: str | None,
    variance: Columns,
    se: Columns,
    covariance: Mapping[tuple[str, str], str] | None,
    transform: str | None,
    effect_scale: str | None,
) -> AreaSpec:
    """Validate the table once; everything after this works on arrays."""
    require_table(data, "data")
    limits.check_size(len(data), limits.AREAS, "areas", "Fit one region at a time.")
    ids = as_ids(data.index if area is None else column_or_index(data, area)).rename(None)
    require_unique(ids, "the table")
    formulas = _formulas(formula, data)
    responses = [item.response for item in formulas]
    direct = np.column_stack([item.response_values(ids) for item in formulas])
    variances = _variances(data, variance, se, responses, ids)
    designs = [item.design(ids) for item in formulas]
    observed = _usable(direct, variances, responses, ids)
    for response, design, rows in zip(responses, designs, observed.T):
        _check_design(response, design, rows)

    correlation = _correlations(data, covariance, responses, variances, observed, ids)
    y, spread = _to_model_scale(direct, variances, observed, transform, responses, ids)
    scale = np.ones(len(ids)) if effect_scale is None else numbers(data, effect_scale, ids)
    refuse_rows(~(scale > 0), ids, f"The effect scale {effect_scale!r} is missing or not positive")
    return AreaSpec(
        ids=ids,
        names=name_columns(data).set_axis(ids),
        formulas=formulas,
        designs=designs,
        direct=direct,
        direct_se=np.where(observed, np.sqrt(variances), np.nan),
        observed=observed,
        y=y,
        sampling=correlation * spread[:, :, None] * spread[:, None, :],
        effect_scale=scale,
    )


def as_list(value: Any) -> list[Any]:
    """One item or several, as a list."""
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def _formulas(formula: str | Sequence[str], data: pd.DataFrame) -> list[ModelFormula]:
    texts = as_list(formula)
    if not texts:
        raise InputError("Give at least one formula, such as 'y ~ x1 + x2'.")
    limits.check_size(len(texts), limits.RESPONSES, "responses", "Fit them in groups.")
    formulas = [ModelFormula(text, data) for text in texts]
    for item in formulas:
        if not item.response_is_column:
            raise InputError(
                f"The response {item.response} must be a plain column, on the scale of its "
                'sampling variance. To model its logarithm or logit, use transform="log" or '
                '"logit".'
            )
    responses = [item.response for item in formulas]
    if len(set(responses)) < len(responses):
        raise InputError(f"Each formula needs its own response, but they are {listing(responses)}.")
    return formulas


def _variances(
    data: pd.DataFrame, variance: Columns, se: Columns, responses: list[str], ids: pd.Index
) -> Array:
    if (variance is None) == (se is None):
        raise InputError(
            "Give exactly one of variance= (--variance) and se= (--se): the column of sampling "
            "variances, or of standard errors, for each formula."
        )
    columns, kind = (
        (as_list(se), "standard error") if variance is None else (as_list(variance), "variance")
    )
    if len(columns) != len(responses):
        raise InputError(
            f"Each response needs its own {kind} column, but there are {len(responses)} "
            f"({listing(responses)}) and {len(columns)} ({listing(columns)})."
        )
    values = np.column_stack([numbers(data, column, ids) for column in columns])
    for response, column, cells in zip(responses, columns, values.T):
        refuse_rows(cells < 0, ids, f"The sampling {kind} {column!r} is negative")
        _check_error_name(response, column, kind)
    return values**2 if variance is None else values


def _check_error_name(response: str, column: str, kind: str) -> None:
    """One measure of error in place of another fits without complaint, and every CV is wrong."""
    words, own = (set(re.findall(r"[a-z\d²]+", str(name).lower())) for name in (column, response))
    named = [meaning for meaning, names in _ERROR_NAMES.items() if names & (words - own)]
    if named and kind not in named:
        warn(
            DataWarning,
            f"Column {column!r} is used as the {kind} of {response}, but its name suggests a "
            f"{named[0]}. Give variances with variance= (--variance) and standard errors with se= "
            "(--se). A CV or RSE in percent is a standard error once multiplied by estimate/100.",
        )


def _usable(direct: Array, variances: Array, responses: list[str], ids: pd.Index) -> Array:
    observed = variances > (ZERO_CV * direct) ** 2
    for response, lost in zip(responses, (~observed & ~np.isnan(direct)).T):
        if lost.any():
            warn(
                DataWarning,
                f"{response} has a direct estimate but a zero or missing variance in "
                f"{name_rows(lost, ids)}: treated as unsampled and predicted from the model. If "
                "these are unusual areas, such as rates of 0, that biases the estimates. To use "
                "them, give them a variance with smooth_variances (geosae direct --smooth).",
            )
    return observed


def _check_design(response: str, design: Design, rows: Array) -> None:
    sampled, needed = int(rows.sum()), len(design.names) + 2
    if sampled < needed:
        raise InputError(
            f"Too few areas: {response} has {sampled} sampled areas, and its {len(design.names)} "
            f"coefficients need at least {needed}. Use fewer covariates or more areas."
        )
    require_full_rank(design.matrix[rows], design.names, f" over the sampled areas of {response}")


def _correlations(
    data: pd.DataFrame,
    covariance: Mapping[tuple[str, str], str] | None,
    responses: list[str],
    variances: Array,
    observed: Array,
    ids: pd.Index,
) -> Array:
    result = np.tile(np.eye(len(responses)), (len(ids), 1, 1))
    if covariance is None:
        return result
    if not isinstance(covariance, Mapping) or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair in covariance
    ):
        raise InputError("`covariance` must look like {('y1', 'y2'): 'column'}.")
    given: dict[frozenset[int], str] = {}
    for pair, column in covariance.items():
        a, b = (
            responses.index(find_column(responses, name, "the formulas' responses"))
            for name in pair
        )
        if a == b or given.setdefault(frozenset((a, b)), column) != column:
            raise InputError(
                f"`covariance` needs one column for each pair of different responses; see {pair}."
            )
        both = observed[:, a] & observed[:, b]
        values = np.zeros(len(ids))
        values[both] = (
            numbers(data, column, ids)[both]
            / np.sqrt(variances[both, a])
            / np.sqrt(variances[both, b])
        )
        refuse_rows(
            np.isnan(values),
            ids,
            f"The covariance {column!r} is missing",
            "Write 0 if the errors are independent.",
        )
        refuse_rows(
            np.abs(values) > 1 + CORRELATION_ROUNDING,
            ids,
            f"The covariance {column!r} implies a sampling correlation beyond ±1",
            "Check that it is a covariance, and that variances and standard errors are not mixed "
            "up.",
        )
        perfect = np.abs(values) >= 1 - CORRELATION_ROUNDING
        if perfect.any():
            values[perfect] = np.sign(values[perfect]) * PULLED_CORRELATION
            warn(
                DataWarning,
                f"The sampling correlation of {responses[a]} and {responses[b]} is ±1, as two "
                f"sampled units give, in {name_rows(perfect, ids)}: pulled to "
                f"±{PULLED_CORRELATION}.",
            )
        result[:, a, b] = result[:, b, a] = values
    return _positive_definite(result, ids) if len(responses) > 2 else result


def _positive_definite(correlation: Array, ids: pd.Index) -> Array:
    """With three or more responses, the pairs must also fit together."""
    smallest = np.linalg.eigvalsh(correlation)[:, 0]
    # Pulling one pair to ±0.99 can itself leave an eigenvalue this far below 0.
    slack = np.where(
        (np.abs(correlation) == PULLED_CORRELATION).any(axis=(1, 2)),
        1 - PULLED_CORRELATION,
        CORRELATION_ROUNDING,
    )
    remedy = "No data can have these correlations together (the matrix is not positive definite)."
    refuse_rows(
        smallest < -slack * correlation.shape[1],
        ids,
        "The sampling covariances contradict each other",
        remedy,
    )
    singular = smallest < CORRELATION_ROUNDING
    if singular.any():
        keep = (PULLED_CORRELATION / (1 - smallest[singular]))[:, None, None]
        correlation[singular] = keep * correlation[singular] + (1 - keep) * np.eye(
            correlation.shape[1]
        )
        warn(
            DataWarning,
            "The sampling covariance matrix is singular, as with fewer units than responses, in "
            f"{name_rows(singular, ids)}: its correlations were shrunk by about 1%.",
        )
    return correlation


def _to_model_scale(
    direct: Array,
    variances: Array,
    observed: Array,
    transform: str | None,
    responses: list[str],
    ids: pd.Index,
) -> tuple[Array, Array]:
    """The direct estimates and their standard errors under the transform, by the delta method."""
    values, variances = np.where(observed, direct, 0.5), np.where(observed, variances, 0.0)
    for at, response in enumerate(responses):
        column = direct[:, at]
        if transform == "log":
            remedy = "Blank these estimates, or fit without the log transform."
            refuse_rows(
                values[:, at] <= 0,
                ids,
                f"The log transform needs positive values, but {response} is not positive",
                remedy,
            )
        elif transform == "logit":
            remedy = "Divide percentages and their standard errors by 100."
            refuse_rows(
                (column < 0) | (column > 1),
                ids,
                f"The logit transform needs rates from 0 to 1, but {response} is outside",
                remedy,
            )
            _move_inside(values[:, at], variances[:, at], observed[:, at], response, ids)
    link = TRANSFORMS[transform]
    return link.forward(values) * observed, np.sqrt(variances) * link.slope(values)


def _move_inside(
    rates: Array, variances: Array, observed: Array, response: str, ids: pd.Index
) -> None:
    """Give rates of 0 and 1 half a case, out of the sample size that their variance implies."""
    extreme = (rates == 0) | (rates == 1)
    if not extreme.any():
        return
    mean = rates[observed].mean()
    if mean in (0, 1):
        raise InputError(
            f"Every direct rate of {response} is {mean:g}, so there is nothing to model."
        )
    size = np.maximum(mean * (1 - mean) / variances[extreme], 1)
    rates[extreme] = (size * rates[extreme] + 0.5) / (size + 1)
    variances[extreme] = rates[extreme] * (1 - rates[extreme]) / (size + 1)
    warn(
        DataWarning,
        f"The direct rate of {response} is exactly 0 or 1 in {name_rows(extreme, ids)}. For the "
        "logit it was taken as (n·rate + ½)/(n + 1), where n is the sample size that its "
        "variance implies.",
    )
