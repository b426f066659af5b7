"""Conditions that choose a table's rows, such as unit=PC or year>=2015. None is run as code."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import InputError, listing, muted
from geosae.io.keys.columns import VALUE_LABELS, as_floats, as_list, find_column, matching_columns
from geosae.io.keys.ids import as_ids, id_key, id_text, natural_order
from geosae.io.keys.periods import order_periods
from geosae.io.keys.publishers import listed
from geosae.io.keys.spellings import fold
from geosae.linalg.blocks import Array

Where = Mapping[str, Any] | str | Sequence[str] | None

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FORM = re.compile(r"(?s)\s*(.+?)\s*(!=|<=|>=|==|=|<|>)\s*(.*?)\s*")
_LOGICALS = {"1": ("true", "t", "benar"), "0": ("false", "f", "salah")}
_SHOWN = 30


@dataclass(frozen=True)
class Condition:
    column: str
    sign: str
    values: tuple[str, ...]
    is_typed: bool = False  # Its values were cut at commas, which may belong to one of them.

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{','.join(self.values)}"


def _conditions(where: Where) -> list[Condition]:
    if isinstance(where, Mapping):
        return [
            Condition(str(column), "=", tuple(map(id_text, as_list(values))))
            for column, values in where.items()
        ]
    return [_parsed(text) for text in ([] if where is None else as_list(where))]


def _parsed(text: object) -> Condition:
    found = _FORM.fullmatch(text) if isinstance(text, str) else None
    if found is None:
        raise InputError(
            f"{text!r} is no condition. Write a column, a sign and a value, such as unit=PC, "
            "year=2019,2020, year>=2015 or name!=Total."
        )
    column, sign, value = found[1].strip("`\"'"), found[2].replace("==", "="), found[3]
    return Condition(column, sign, tuple([value] if sign in _ORDERINGS else value.split(",")), True)


class Selection:
    """Applies conditions to tables, and remembers which columns and values it has met.

    `as_numbers` reads a column of the named file as numbers, if it holds nothing else.
    """

    def __init__(
        self,
        where: Where = None,
        as_numbers: Callable[[pd.Series, str], pd.Series] = lambda cells, name: cells,
    ) -> None:
        self.conditions, self._as_numbers = _conditions(where), as_numbers
        # Those of the tables met so far. A census may have only the codes that its survey labels.
        self.labels: dict[Any, Mapping[float, str]] = {}
        self._columns: dict[Any, None] = {}
        self._held: dict[Condition, pd.Index] = {}
        self._unmet: dict[Condition, list[str]] = {}

    def columns_in(self, columns: Iterable[Any]) -> list[Any]:
        """Those of a table's columns that a condition names."""
        columns = list(columns)
        self._columns.update(dict.fromkeys(columns))
        found = (matching_columns(columns, own.column) for own in self.conditions)
        return list(dict.fromkeys(name for names in found for name in names))

    def chosen(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        """The rows that meet the conditions on the table's columns."""
        if not self.columns_in(table.columns):
            return table
        self.labels |= table.attrs.get(VALUE_LABELS, {})
        keep = self.test([table], table.columns, name)
        return table.loc[keep(table)].reset_index(drop=True)

    def test(
        self,
        pieces: Iterable[pd.DataFrame],
        columns: Iterable[Any],
        name: str,
    ) -> Callable[[pd.DataFrame], Array]:
        """What tells the chosen rows of any piece, once all `pieces` have shown their values."""
        columns = list(columns)
        named = {
            own: find_column(columns, own.column, name)
            for own in self.conditions
            if matching_columns(columns, own.column)
        }
        held = {own: pd.Index([], dtype="str") for own in named if own.sign not in _ORDERINGS}
        for piece in pieces if held else ():
            for own, values in held.items():
                held[own] = values.append(as_ids(piece[named[own]].unique())).unique()
        meant = {
            own: self._meant(own, values, self.labels.get(named[own], {}))
            for own, values in held.items()
        }
        self._unmet |= {own: [] for own in named if own not in held}

        def keep(piece: pd.DataFrame) -> Array:
            rows = np.ones(len(piece), dtype=bool)
            for own, column in named.items():
                cells = piece[column][rows]
                if own in meant:
                    rows[rows] = as_ids(cells).isin(meant[own]) == (own.sign == "=")
                else:
                    rows[rows] = self._in_order(own, cells, name)
            return rows

        return keep

    def unmet(self) -> list[Condition]:
        """Those with a column or a value that no table has had."""
        return [own for own in self.conditions if self._unmet.get(own, True)]

    def require_met(self, name: str) -> None:
        for own in self.unmet():
            if own not in self._unmet:
                find_column(self._columns, own.column, name)
            raise InputError(
                f"No row of {name} has {listing(map(repr, self._unmet[own]))} in column "
                f"{own.column!r}. Its values are: {_shown(self._held[own])}."
            )

    def no_rows(self, name: str) -> InputError:
        """The error for a table of which nothing is left."""
        held = [f"{own.column} has {_shown(values)}" for own, values in self._held.items()]
        return InputError(
            f"No row of {name} meets all of: {listing(self.conditions, separator='; ')}. "
            + (f"Its values are: {'; '.join(dict.fromkeys(held))}. " if held else "")
            + "For either of two values, list them, as in year=2019,2020."
        )

    def _meant(self, own: Condition, held: pd.Index, labels: Mapping[float, str]) -> list[str]:
        """The cells that a condition's values stand for."""
        cells: dict[str, list[str]] = {}
        for cell in held.tolist():
            cells.setdefault(_key(cell), []).append(cell)
        for digit, words in _LOGICALS.items():  # A table shows them as 1 and 0.
            if digit not in cells and (
                found := [own for word in words for own in cells.get(word, ())]
            ):
                cells[digit] = found
        for code, label in labels.items():
            both = [*cells.get(_key(label), ()), *cells.get(_key(id_text(code)), ())]
            cells[_key(label)] = cells[_key(id_text(code))] = both
        meant, unmet, start = [], [], 0
        while start < len(own.values):
            # The longest run of parts that is a value, such as "Bonaire, Saba".
            ends = range(len(own.values) if own.is_typed else start + 1, start, -1)
            runs = {end: _key(",".join(own.values[start:end])) for end in ends}
            end = next((end for end, key in runs.items() if key in cells), start + 1)
            found = cells.get(runs[end]) or _matching(runs[end], cells)
            meant += found
            if runs[end] not in cells and not found:
                unmet.append(own.values[start].strip())
            start = end
        self._unmet[own] = [value for value in unmet if value in self._unmet.get(own, unmet)]
        shown = held.append(as_ids(labels.values()))
        self._held[own] = self._held.get(own, shown[:0]).append(shown).unique()
        return meant

    def _in_order(self, own: Condition, cells: pd.Series, name: str) -> Array:
        """A blank cell is neither above nor below."""
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        limit = pd.to_numeric(own.values[0].replace(",", "."), errors="coerce")
        if pd.isna(limit):
            values, limit = _period_ranks(as_ids(distinct), own)
        else:
            values = self._numbers(pd.Series(distinct, name=own.column), own, name)
        return _ORDERINGS[own.sign](values, limit)[codes]

    def _numbers(self, cells: pd.Series, own: Condition, name: str) -> Array:
        if cells.dtype.kind == "O":
            cells = self._as_numbers(cells, name)
        values = as_floats(cells)
        if len(odd := as_ids(cells[np.isnan(values) & cells.notna()])):
            raise InputError(
                f"{own} needs numbers, and in {name} that column has {_shown(odd)}. List the "
                "values with =, or first leave these out with !=."
            )
        return values


def _matching(key: str, cells: dict[str, list[str]]) -> list[str]:
    """The cells that fit a value in which * stands for any text."""
    if "*" not in key:
        return []
    # Brackets and question marks are themselves. Leading zeros count, as in 01*.
    form = re.sub(r"([\[?])", r"[\1]", key)
    return [cell for own in cells.values() for cell in own if fnmatchcase(fold(cell), form)]


def _period_ranks(cells: pd.Index, own: Condition) -> tuple[Array, float]:
    """Of the cells and of the limit, such as 2020-Q3, in the order of time."""
    if not re.search(r"\d", own.values[0]):
        raise InputError(f"{own} needs a number or a period after {own.sign}. For text, use =.")
    known, ranks = ~cells.isin(listed("blanks")), np.full(len(cells), np.nan)
    with muted():
        places = order_periods(pd.Series([*cells[known], own.values[0]]))[0]
    ranks[known] = places[:-1]
    return ranks, places[-1]


def _key(text: str) -> str:
    """Alike for values that differ in case, spacing, quotes or leading zeros."""
    key = id_key(text.strip().strip("\"'"))
    return key.lstrip("0") or "0" if key.isdigit() else key


def _shown(values: pd.Index) -> str:
    texts = values.tolist()
    if len(texts) <= 1000:
        texts = [texts[at] for at in natural_order(texts)]
    return listing((repr(text) for text in texts), _SHOWN)
