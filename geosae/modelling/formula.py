"""From a formula and a table to a design matrix.

Column names never reach formulaic, which evaluates Python: each is replaced by a made-up name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from geosae import limits
from geosae.errors import InputError, listing
from geosae.io.columns import (
    as_list,
    find_column,
    matching_columns,
    numbers,
    refuse_rows,
    refuse_text,
)
from geosae.linalg.blocks import Array, triangle

INTERCEPT = "Intercept"
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "log1p": np.log1p, "factor": TRANSFORMS["C"]}
_KNOWN = {*TRANSFORMS, *_FUNCTIONS, "True", "False", "None"}
_NAME = re.compile(r"(?!\d)\w[\w.]*")
_LITERAL = re.compile(r"""'[^']*'|"[^"]*"|\d[\d.]*(?:[eE][-+]?\d+)?""")
_ALIAS = re.compile(r"_column(\d+)_")
_TOO_MANY_LEVELS = 2000


@dataclass(frozen=True)
class Design:
    """The right-hand side of a formula, evaluated."""

    matrix: Array  # (rows, p)
    names: list[str]  # of the columns
    terms: list[str]  # of each column: a category's dummies share one


class ModelFormula:
    """A formula whose names have been found among a table's columns."""

    def __init__(self, text: str, table: pd.DataFrame) -> None:
        if not isinstance(text, str) or re.sub("`[^`]*`", "", text).count("~") != 1:
            raise InputError(f"The formula {text!r} must look like 'y ~ x1 + x2'.")
        self.text, self._table = text, table
        self._columns: list[Any] = []
        left, right = re.split(r"~(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)
        self.left_text = left.strip()
        whole = matching_columns(table.columns, left.strip())
        self._left = self._alias(left.strip()) if whole else "".join(self._rewrite(left)).strip()
        self.response_columns = list(self._columns)
        if not self._columns:
            raise InputError(f"The formula {text!r} names no response column before the '~'.")
        self._right = "".join(self._rewrite(right))
        self.response = self._readable(self._left)
        self.response_is_column = bool(_ALIAS.fullmatch(self._left))
        self.covariate_columns = self._used(self._right)
        if set(self.covariate_columns) & set(self.response_columns) and self.response_is_column:
            raise InputError(f"In {text!r}, the response {self.response!r} is also a covariate.")

    @property
    def table(self) -> pd.DataFrame:
        return self._table

    def response_values(self, labels: Any) -> Array:
        """The left-hand side; NaN where a column it uses is missing."""
        values = {
            self._alias(name): numbers(self._table, name, labels) for name in self.response_columns
        }
        if self.response_is_column:
            return values[self._left]
        frame = pd.DataFrame(values)
        matrix = self._evaluate(f"0 + {self._left}", frame).matrix
        if matrix.shape[1] != 1:
            raise InputError(f"In {self.text!r}, the left side must be one response.")
        self._require_finite(matrix, [self.response], labels, frame.notna().all(axis=1).to_numpy())
        return matrix[:, 0]

    def design(self, labels: Any) -> Design:
        """The right-hand side. Every covariate must be present in every row."""
        values = {
            self._alias(name): self._covariate(name, labels) for name in self.covariate_columns
        }
        design = self._evaluate(self._right, pd.DataFrame(values, index=range(len(self._table))))
        if not design.names:
            raise InputError(f"The formula {self.text!r} has neither an intercept nor a covariate.")
        self._require_finite(design.matrix, design.names, labels, True)
        return design

    def term_texts(self) -> list[str]:
        """The right-hand terms as they could be written in a new formula; '1' is the intercept."""
        return [
            self._readable(str(term), quote=True) for term in Formula(self._right, _ordering="none")
        ]

    def _covariate(self, name: Any, labels: Any) -> Any:
        column = self._table[name].reset_index(drop=True)
        remedy = "Every row needs its covariates: fill them in, or drop the row or the covariate."
        refuse_rows(column.isna().to_numpy(), labels, f"The covariate {name!r} is missing", remedy)
        if pd.api.types.is_numeric_dtype(column):
            values = numbers(self._table, name, labels)
            return (
                column.to_numpy(np.int64)
                if self._is_category(name) and (values % 1 == 0).all()
                else values
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        if pd.api.types.infer_dtype(column) in (
            "floating",
            "integer",
            "mixed-integer-float",
            "decimal",
        ):
            return numbers(self._table, name, labels)
        text = column.astype("str").str.strip()
        if not self._is_category(name):
            # One typo would otherwise turn a numeric covariate into a dummy for each value.
            remedy = f" If it holds categories, write C({name}) in the formula."
            numeric = text.str.fullmatch(r"[-+<>]? ?[\d.,]+(e[-+]?\d+)? ?%?")
            if numeric.mean() > 0.5:
                refuse_text(column, ~numeric if not numeric.all() else numeric, labels, remedy)
        if text.nunique() > _TOO_MANY_LEVELS:
            raise InputError(
                f"The covariate {name!r} is text with {text.nunique():,} categories: too many."
            )
        return pd.Categorical(text)

    def _is_category(self, name: Any) -> bool:
        return bool(re.search(rf"\b(C|factor)\(\s*{self._alias(name)}", self._right))

    def _evaluate(self, expression: str, frame: pd.DataFrame) -> Design:
        try:
            with np.errstate(all="ignore"):
                built = Formula(expression, _ordering="none").get_model_matrix(  # type: ignore[union-attr]
                    frame, context=_FUNCTIONS, na_action="ignore", output="numpy"
                )
            structure, matrix = built.model_spec.structure, np.asarray(built, dtype=float)
        except (FormulaicError, SyntaxError, ValueError, TypeError, AttributeError) as error:
            reason = self._readable(str(error).split("\n")[0])
            raise InputError(f"The formula {self.text!r} cannot be used: {reason}") from error
        names = [self._readable(name) for part in structure for name in part.columns]
        terms = [self._readable(str(part.term)) for part in structure for _ in part.columns]
        return Design(matrix, names, terms)

    def _require_finite(self, matrix: Array, names: list[str], labels: Any, rows: Any) -> None:
        for name, column in zip(names, matrix.T):
            problem = f"{name} is not a finite number"
            refuse_rows(
                ~np.isfinite(column) & rows, labels, problem, "A logarithm needs positive values."
            )

    def _rewrite(self, side: str) -> Iterator[str]:
        """The text with an alias in place of each column name."""
        at = 0
        while at < len(side):
            rest = side[at:]
            if quoted := re.match("`([^`]*)`", rest):
                length, piece = quoted.end(), self._alias(quoted[1])
            elif spelled := self._unquoted_name(rest):
                length, piece = len(spelled), self._alias(spelled)
            elif literal := _LITERAL.match(rest):
                length, piece = literal.end(), literal[0]
            elif name := _NAME.match(rest):
                length, piece = name.end(), name[0]
                after = rest[length:].lstrip()
                is_keyword = after.startswith("=") and not after.startswith("==")
                is_column = not after.startswith("(") and matching_columns(
                    self._table.columns, piece
                )
                if not is_keyword and (is_column or piece.split(".")[0] not in _KNOWN):
                    if after.startswith("("):
                        raise InputError(
                            f"In {self.text!r}, {piece!r} is not a known function. Try log, sqrt, "
                            "I or C."
                        )
                    piece = self._alias(piece)
            else:
                length, piece = 1, rest[0]
            at += length
            yield piece

    def _unquoted_name(self, rest: str) -> str | None:
        """A column name with spaces or signs, unless it also reads as a formula of columns."""
        found = []
        for column in map(str, self._table.columns):
            words = _NAME.findall(column)
            if (
                not words
                or _NAME.fullmatch(column)
                or not (column[0].isalnum() or column[0] in "%_")
            ):
                continue
            match = re.match(
                r"\s+".join(map(re.escape, column.split())) + r"(?![\w.])", rest, re.IGNORECASE
            )
            is_formula = not re.fullmatch(r"[\w. ]+", column) and all(
                word in _KNOWN or matching_columns(self._table.columns, word) for word in words
            )
            if match and not is_formula:
                found.append(match[0])
        return max(found, key=len, default=None)

    def _alias(self, name: Any) -> str:
        column = find_column(self._table.columns, name)
        if column not in self._columns:
            self._columns.append(column)
        return f"_column{self._columns.index(column)}_"

    def _used(self, expression: str) -> list[Any]:
        return [self._columns[int(number)] for number in dict.fromkeys(_ALIAS.findall(expression))]

    def _readable(self, expression: str, quote: bool = False) -> str:
        def name(alias: re.Match[str]) -> str:
            column = str(self._columns[int(alias[1])])
            return f"`{column}`" if quote and not _NAME.fullmatch(column) else column

        return _ALIAS.sub(name, expression)


def require_full_rank(matrix: Array, names: list[str], context: str = "") -> None:
    """Refuse collinear columns, naming the first set that depends on each other."""
    lengths = np.linalg.norm(matrix, axis=0)
    if (lengths == 0).any():
        zero = [name for name, length in zip(names, lengths) if length == 0]
        raise InputError(
            f"The covariates are collinear{context}: {listing(zero)} is 0 throughout. Drop it, or "
            "merge that category with another."
        )
    upper = triangle(matrix / lengths)
    dependent = np.flatnonzero(np.abs(np.diagonal(upper)) < 1e-9)
    if len(dependent):
        last = dependent[0]
        weights = np.linalg.solve(upper[:last, :last], upper[:last, last])
        others = [name for name, weight in zip(names, weights) if abs(weight) > 1e-7]
        raise InputError(
            f"The covariates are collinear{context}: {names[last]} is a combination of "
            f"{listing(others, 30)}. Drop one of them."
        )


def require_estimable(response: str, design: Design, rows: Array) -> None:
    """Refuse a design that the sampled `rows` of an area-level table cannot estimate."""
    sampled, needed = int(rows.sum()), len(design.names) + 2
    if sampled < needed:
        raise InputError(
            f"Too few areas: {response} has {sampled} sampled areas, and its {len(design.names)} "
            f"coefficients need at least {needed}. Use fewer covariates or more areas."
        )
    require_full_rank(design.matrix[rows], design.names, f" over the sampled areas of {response}")


def response_formulas(formula: Any, data: pd.DataFrame, remedy: str) -> list[ModelFormula]:
    """The formulas of an area-level model, each with a plain column of its own on the left."""
    texts = as_list(formula)
    if not texts:
        raise InputError("Give at least one formula, such as 'y ~ x1 + x2'.")
    limits.check_size(len(texts), limits.RESPONSES, "responses", "Fit them in groups.")
    formulas = [ModelFormula(text, data) for text in texts]
    for item in formulas:
        if not item.response_is_column:
            raise InputError(
                f"The response {item.response} must be a plain column, on the scale of its "
                f"sampling variance. {remedy}"
            )
    responses = [item.response for item in formulas]
    if len(set(responses)) < len(responses):
        raise InputError(f"Each formula needs its own response, but they are {listing(responses)}.")
    return formulas
