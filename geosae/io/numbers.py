"""Turning text cells into numbers, with the decimal mark that the file itself shows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, listing, warn

MISSING = [
    *["", "-", "--", "–", "—", "−", ".", "..", "...", "…"],
    *["NA", "na", "N/A", "n/a", "n.a.", "N.A.", "NaN", "nan", "NULL", "null", "None", "<NA>"],
    *["#N/A", "#DIV/0!", "#NULL!", "#NUM!", "#VALUE!"],
]
_CODE_HEADER = re.compile(
    r"(^|[\W_])(id|kd|fips|geoid)([\W_]|$)|kode|code|^(id|kd)(kab|kec|des|prov)", re.I
)
_GAPS = " \xa0\u202f\u2009'’"
_CURRENCY = r"^(-?)(?:Rp\.?|IDR|US\$|[$€£])[ \xa0]?|[ \xa0]?€$"


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?:[{_GAPS}]\d{{3}})+"
        rf"|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    )
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@dataclass(frozen=True)
class _Column:
    """A column's text cells, and the decimal marks under which all of them are numbers."""

    text: pd.Series
    marks: tuple[str, ...]

    @property
    def undecided(self) -> bool:
        return len(self.marks) == 2 and bool(self.text.str.contains("[.,]").any())


def convert_columns(
    table: pd.DataFrame, keep: list[str], decimal: str | None, separator: str | None, name: str
) -> pd.DataFrame:
    """Make numbers of every column of numbers, other than those to keep as text."""
    candidates = {
        at: _inspect(column)
        for at, (header, column) in enumerate(table.items())
        if header not in keep and pd.api.types.is_string_dtype(column.dtype)
    }
    for at, found in candidates.items():
        if _CODE_HEADER.search(str(table.columns[at])) and found.text.str.contains("[.,]").any():
            candidates[at] = _Column(found.text, ())
    mark = decimal or _file_mark(candidates, table.columns, separator, name)
    table = table.copy(deep=False)
    for at, found in candidates.items():
        column = table.iloc[:, at]
        if found.marks and decimal and decimal not in found.marks:
            example = found.text[~found.text.str.fullmatch(_PATTERNS[decimal])].iloc[0]
            raise InputError(
                f"In {name}, column {column.name!r} has {example!r}, which is not a number with "
                f"decimal={decimal!r}."
            )
        if found.marks:
            table.isetitem(
                at, _to_numbers(column, found, mark if mark in found.marks else found.marks[0])
            )
        else:
            table.isetitem(at, column.mask(column.isin(MISSING)).infer_objects())
    return table


def _inspect(column: pd.Series) -> _Column:
    text = column.dropna()
    if not isinstance(column.dtype, pd.StringDtype):
        if not text.map(lambda cell: isinstance(cell, str | int | float)).all():
            return _Column(pd.Series([], dtype="str"), ())
        text = text[text.map(lambda cell: isinstance(cell, str)).astype(bool)].astype("str")
    text = text.str.strip()
    text = text[~text.isin(MISSING)]
    if not text.head(1000).str.contains(r"\d").all():
        return _Column(text, ())
    if text.str.contains(r"[^-+\d.,eE]").any():
        text = text.str.replace("^[−–]", "-", regex=True).str.replace(_CURRENCY, r"\1", regex=True)
        text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    # Leading zeros and more digits than a float holds are the marks of a code.
    if text.str.contains(r"^0\d|^\d{16,}$").any():
        return _Column(text, ())
    return _Column(
        text, tuple(m for m, form in _PATTERNS.items() if text.str.fullmatch(form).all())
    )


def _file_mark(
    columns: dict[int, _Column], headers: pd.Index, separator: str | None, name: str
) -> str:
    """The decimal mark for columns, such as one of only 669.589, that do not show their own."""
    shown = {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    if len(shown) == 1:
        return shown.pop()
    undecided = {at: column.text for at, column in columns.items() if column.undecided}
    if not undecided:
        return "."
    text = next(iter(undecided.values()))
    example = text[text.str.contains("[.,]")].iloc[0]
    problem = (
        f"In {name}, {example!r} is ambiguous (column "
        f"{listing(map(repr, headers[list(undecided)]))}): the mark could be a decimal mark or a "
        "thousands separator"
    )
    remedy = "decimal='.' or decimal=',' (--decimal)"
    has_commas = any(text.str.contains(",").any() for text in undecided.values())
    if separator == "," and not shown and not has_commas:
        warn(
            DataWarning,
            f"{problem}. As the file is comma-separated, it was read as a decimal point. Settle "
            f"it with {remedy}.",
        )
        return "."
    raise InputError(f"{problem}, and the rest of the file does not settle it. Set {remedy}.")


def _to_numbers(column: pd.Series, found: _Column, mark: str) -> pd.Series:
    text = found.text
    thousands = f"[{',' if mark == '.' else '.'}{_GAPS}]"
    if text.str.contains(thousands).any():
        text = text.str.replace(thousands, "", regex=True)
    if mark == ",":
        text = text.str.replace(",", ".")
    values = np.full(len(column), np.nan)
    if not isinstance(column.dtype, pd.StringDtype):
        values[:] = [cell if isinstance(cell, int | float) else np.nan for cell in column]
    values[text.index] = text.astype("float64[pyarrow]").to_numpy(float)
    whole = bool(np.all(np.abs(values) < 2**53) and np.all(values == np.round(values)))
    return pd.Series(values.astype(np.int64) if whole else values, index=column.index)
