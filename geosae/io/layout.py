"""Finding the table in a grid of cells: below its titles, above its notes."""

import re

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.ids import fold, id_text
from geosae.io.numbers import MISSING
from geosae.linalg.blocks import Array

_NOTE = re.compile(
    r"[*#†©]|\d\)|(sources?|sumber|notes?|catatan|keterangan|ket|data|generated|exported)\b|.*:\s",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_NO_AREA = re.compile(r"[-–—]?|[(\[].*[)\]]|(units?|satuan):?", re.IGNORECASE)
_TOP_ROWS = 100


def extract_table(grid: pd.DataFrame, id_column: str | None, name: str) -> pd.DataFrame:
    """The body of the table under its header. Cells are text, or typed as a spreadsheet has them.

    In delimited text, a cell is NaN where its line ended early and '' where it is empty.
    """
    absent = grid.isna().to_numpy()
    grid = pd.DataFrame({at: _trimmed(column) for at, (_, column) in enumerate(grid.items())})
    filled = (grid != "").to_numpy(bool)
    if not filled.any():
        raise InputError(f"{name} is empty.")
    header = _header_row(grid, filled, id_column)
    titles = [" ".join(id_text(cell).split()) for cell in grid.iloc[header]]
    rows = np.flatnonzero(filled.any(axis=1))
    rows = _without_notes(grid, filled, absent, rows[rows > header], header)
    rows = _without_repeated_headers(grid, rows, header)
    rows = _without_units(grid, _without_placeholders(grid, rows), header, name)
    if not len(rows):
        raise InputError(f"{name} has a header but no rows of data.")
    _refuse_overflow(filled, absent, rows, header, name)
    used = [at for at, has in enumerate(filled[rows].any(axis=0)) if has or titles[at]]
    body = grid.iloc[rows, used].reset_index(drop=True)
    body.columns = [titles[at] or f"column_{at + 1}" for at in used]
    return body


def without_total(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Leave out a closing row of totals, which would be fitted as an area."""
    if fold(table.index[-1]) not in ("total", "jumlah", "grandtotal", "jumlah/total"):
        return table
    warn(DataWarning, f"The last row of {name}, {table.index[-1]!r}, is no area and was left out.")
    return table.iloc[:-1]


def _trimmed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").str.strip(" \t\r\n\xa0\u202f\u200b\ufeff")
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in column.fillna("")]
    return pd.Series(cells, dtype=object)


def _header_row(grid: pd.DataFrame, filled: Array, id_column: str | None) -> int:
    counts = filled[:_TOP_ROWS].sum(axis=1)
    if not counts.any():
        return int(filled.any(axis=1).argmax())
    wide = np.flatnonzero((counts > counts.max() / 2) & (counts >= min(2, counts.max())))
    if id_column is not None:
        for row in wide:
            if fold(id_column) in [fold(id_text(cell)) for cell in grid.iloc[row]]:
                return int(row)
    first = int(wide[0])
    # A title of several cells is narrower than the all-text header that follows it.
    for row in wide[1:4]:
        cells = [id_text(cell) for cell in grid.iloc[row]]
        if any(_NUMBER.fullmatch(cell) for cell in cells):
            break
        if counts[row] > counts[first] and (filled[first, 0] or counts[row] > counts[first] + 1):
            first = int(row)
    return first


def _without_notes(
    grid: pd.DataFrame, filled: Array, absent: Array, rows: Array, header: int
) -> Array:
    """Cut closing lines that hold prose. A last area with only an id is not prose."""
    width, end = filled[header].sum(), len(rows)
    for at in range(len(rows) - 1, max(len(rows) - _TOP_ROWS, 0), -1):
        row = rows[at]
        cells = [id_text(cell) for cell in grid.iloc[row] if cell != ""]
        marked, apart = bool(_NOTE.match(cells[0] + " ")), row - rows[at - 1] > 1
        short = absent[row].sum() > absent[header].sum()
        has_numbers = any(_NUMBER.fullmatch(cell) for cell in cells[1:])
        if has_numbers and not (marked and (len(cells) < width or apart)):
            break
        if len(cells) >= width and not (marked and apart):
            break
        lone = len(cells) == 1 and not _NUMBER.fullmatch(cells[0])
        if marked or (lone and (apart or short or len(cells[0].split()) > 4)) or (apart and short):
            end = at
    return rows[:end]


def _without_repeated_headers(grid: pd.DataFrame, rows: Array, header: int) -> Array:
    """Pasted tables repeat the header, and statistical yearbooks number their columns."""
    columns = np.flatnonzero(grid.iloc[header] != "")
    repeats = np.ones(len(grid), dtype=bool)
    for at in columns[:3]:
        repeats &= (grid[at] == grid.iloc[header, at]).to_numpy(bool)
    if len(rows):
        cells = [id_text(cell) for cell in grid.iloc[rows[0], columns]]
        counting = range(1, len(cells) + 1)
        repeats[rows[0]] |= cells in ([f"({n})" for n in counting], [f"-{n}" for n in counting])
    return rows[~repeats[rows]]


def _without_placeholders(grid: pd.DataFrame, rows: Array) -> Array:
    """A row of nothing but dashes or other marks for 'missing' is a blank row."""
    blank = rows
    for _, column in grid.items():
        blank = blank[column.iloc[blank].isin(MISSING).to_numpy()]
    return rows[~np.isin(rows, blank)]


def _without_units(grid: pd.DataFrame, rows: Array, header: int, name: str) -> Array:
    """A first row that names no area, and has words above the numbers, holds units."""
    if len(rows) < 3:
        return rows
    top = grid.iloc[rows[:_TOP_ROWS], np.flatnonzero(grid.iloc[header] != "")].map(id_text)
    numeric = top.map(lambda cell: bool(_NUMBER.fullmatch(cell))).to_numpy(bool)
    first = top.iloc[0]
    above_numbers = first[(numeric[1:].mean(axis=0) > 0.5) & ~first.isin(MISSING)]
    if numeric[0].any() or above_numbers.empty or not _NO_AREA.fullmatch(first.iloc[0]):
        return rows
    warn(
        DataWarning,
        f"In {name}, the row below the header holds no data and was left out: "
        f"{listing(above_numbers, 6)}.",
    )
    return rows[1:]


def _refuse_overflow(filled: Array, absent: Array, rows: Array, header: int, name: str) -> None:
    spilling = rows[np.asarray(filled[:, absent[header]].any(axis=1))[rows]]
    if len(spilling):
        raise InputError(
            f"In {name}, rows {listing(spilling + 1)} have more cells than the header. A separator "
            "inside a name or a number needs quotes around that cell."
        )
