"""Which columns the names and patterns of `candidates` mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import InputError, listing
from geosae.inputs.formula import ModelFormula
from geosae.io.keys.columns import as_list, find_column, matching_columns
from geosae.io.keys.ids import fold
from geosae.io.keys.publishers import listed
from geosae.io.tables.numbers import is_code_header

# The options that name a response's errors and sizes, and those that name what a row is.
_ERRORS = ("variance", "se", "cv", "moe", "interval", "n", "trials")
_KEYS = ("area", "time", "group", "weight", "cluster", "count", "exposure")
_SCALES = ("effect_scale", "error_scale")
# What `direct` and publishers put beside an estimate.
_DESIGN_COLUMNS = ("n", "clusters", "effective_clusters", "unsampled_share", "replicate_bias")
_BY_PRODUCTS = (*_DESIGN_COLUMNS, "deff", "cov", "lower", "upper", "low", "high", "rmse", "mse")
_LIMIT_WORDS = {"lower", "upper", "lcl", "ucl", "lb", "ub", "ci", "batas", "bawah", "atas"}
_OF_LIMITS = {*_LIMIT_WORDS, "l", "u", "low", "high", "limit", "bound", "90", "95"}
_SERIAL = re.compile(
    r"n[or]\.?|nomor|(no_?)?urut|index|row|serial|psu|(hh|household|person|[pu])id"
)


@dataclass(frozen=True)
class Chosen:
    columns: list[Any]  # by name, so that the table's order changes no digit
    passed_over: list[Any]  # what a pattern fits, but looks like an id or an error
    named: set[Any]  # in full


def chosen_columns(
    call: Any, formulas: list[ModelFormula], columns: Iterable[Any], where: str
) -> Chosen:
    """`call` has a model's options. The formulas' own covariates are no candidates."""
    columns = list(dict.fromkeys(columns))
    responses = [name for formula in formulas for name in formula.response_columns]
    covariances = list((getattr(call, "covariance", None) or {}).values())
    barred = _among(columns, [*responses, *_named_by(call, _ERRORS), *covariances])
    in_use = barred | _among(columns, _named_by(call, (*_KEYS, *_SCALES)))
    found: set[Any] = set()
    named: set[Any] = set()
    passed_over: set[Any] = set()
    for text in _items(call.candidates, columns):
        if matching_columns(columns, text) or not re.search(r"[*?]", str(text)):
            name = find_column(columns, text, where)
            if name in barred:
                raise InputError(
                    f"{name!r} is the response, or its error or sample size, and so cannot be a "
                    "candidate."
                )
            named.add(name)
            continue
        if not (fitting := set(_fitting(text, columns))):
            raise InputError(
                f"The pattern {text!r} fits no column of {where}. Its columns are: "
                f"{listing(columns, 30)}."
            )
        fitting -= in_use
        doubtful = {name for name in fitting if _is_id_or_error(str(name), responses)}
        found, passed_over = found | (fitting - doubtful), passed_over | doubtful
    found = (found | named) - _among(
        columns, [name for formula in formulas for name in formula.covariate_columns]
    )
    if not found:
        raise InputError(
            f"The candidates {listing(as_list(call.candidates))} leave no column of {where} "
            "beside those of the formula, the errors and the ids."
        )
    return Chosen(sorted(found, key=str), sorted(passed_over - found, key=str), named)


def made_from_response(chosen: Chosen, table: pd.DataFrame, responses: list[Any]) -> list[Any]:
    """What a pattern fits, but is blank just where a response is, or ranks the rows as it does."""
    others = [name for name in chosen.columns if name not in chosen.named]
    values = table[others].select_dtypes("number")
    found = np.zeros(values.shape[1], dtype=bool)
    matrix = values.to_numpy(dtype=float, na_value=np.nan)
    for response in responses:
        y = pd.to_numeric(table[response], errors="coerce").to_numpy(float, na_value=np.nan)
        blank = np.isnan(y)
        if blank.sum() > 1:
            found |= (np.isnan(matrix) == blank[:, None]).all(axis=0)
        if len(np.unique(y[~blank])) >= 10:
            steps = np.diff(matrix[np.argsort(y)[: (~blank).sum()]], axis=0)
            is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
            found |= is_monotone & (np.count_nonzero(steps, axis=0) > 2)
    return list(values.columns[found])


def fitting_columns(candidates: Any, columns: list[Any]) -> list[Any]:
    """All that they may come to mean."""
    items = [] if candidates is None else _items(candidates, columns)
    return [name for text in items for name in _fitting(text, columns)]


def has_candidates(call: Any) -> bool:
    return call.candidates is not None and len(as_list(call.candidates)) > 0


def _items(candidates: Any, columns: list[Any]) -> list[Any]:
    """A text may list several, between commas."""
    items = []
    for item in as_list(candidates):
        if isinstance(item, str) and "," in item and not matching_columns(columns, item):
            items += [part.strip() for part in item.split(",") if part.strip()]
        else:
            items.append(item)
    return items


def _fitting(text: Any, columns: list[Any]) -> list[Any]:
    """Only * and ? are special, as headers have brackets of their own."""
    pattern = re.escape(str(text).strip()).replace(r"\*", ".*").replace(r"\?", ".")
    return [name for name in columns if re.fullmatch(pattern, str(name), re.I | re.S)]


def _named_by(call: Any, options: Iterable[str]) -> list[Any]:
    values = (getattr(call, option, None) for option in options)
    entries = [entry for value in values if value is not None for entry in as_list(value)]
    return [name for entry in entries for name in as_list(entry)]


def _among(columns: list[Any], names: list[Any]) -> set[Any]:
    return {own for name in names for own in matching_columns(columns, name)}


def _is_id_or_error(name: str, responses: list[Any]) -> bool:
    """Such as kode_kab, n, income_se or lower_income."""
    words, errors = re.split(r"[\W_]+", fold(name).strip("_")), listed("error_words")
    if is_code_header(name) or name.startswith("Unnamed: ") or words[-1] in errors:
        return True
    if _SERIAL.fullmatch(fold(name)) or (set(words) <= _OF_LIMITS and set(words) & _LIMIT_WORDS):
        return True
    ends = {*errors, *_BY_PRODUCTS}
    keys = [fold(str(response)) for response in responses]
    forms = {form for key in keys for end in ends for form in (f"{key}_{end}", f"{end}_{key}")}
    return fold(name) in {*_BY_PRODUCTS, *forms} - {"low", "high"} or words[-1] == "cov"
