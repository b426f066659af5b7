"""Finding the table in a grid of cells: below its titles, above its notes."""

import re

import numpy as np
import pandas as pd

from geosae import limits
from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.files.writing import LABELS
from geosae.io.keys.ids import id_text
from geosae.io.keys.publishers import listed, pattern
from geosae.io.tables.headers import header_block, header_row, titles_of
from geosae.io.tables.numbers import BLANKS, is_figure
from geosae.io.tables.sections import without_sections
from geosae.linalg.blocks import Array

_NOTE = re.compile(pattern("note"), re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_NO_AREA = re.compile(r"[-–—]?|[(\[].*[)\]]|(units?|satuan):?", re.IGNORECASE)
_TOP_ROWS = 100
# Key of `DataFrame.attrs`: which rows of the file held the header.
HEADER_ROWS = "geosae_header"


def extract_table(grid: pd.DataFrame, id_column: str | None, name: str) -> pd.DataFrame:
    """The body of the table under its header. Cells are text, or typed as a spreadsheet has them.

    In delimited text, a cell is NaN where its line ended early and '' where it is empty.
    """
    limits.check_columns(grid.shape[1], name)
    absent = grid.isna().to_numpy()
    grid = pd.DataFrame({at: _trimmed(column) for at, (_, column) in enumerate(grid.items())})
    filled = (grid != "").to_numpy(bool)
    if not filled.any():
        raise InputError(f"{name} is empty.")
    start = max(int(filled.any(axis=1).argmax()) - 1, 0)
    top = np.array(
        [
            [" ".join(id_text(cell).split()) for cell in row]
            for row in grid.iloc[start : start + _TOP_ROWS].to_numpy(object)
        ],
        object,
    )
    block = header_block(top, header_row(top, id_column))
    titles, labels = titles_of(top[block], id_column)
    header, named = start + block[-1], np.array(titles) != ""
    rows = np.flatnonzero(filled.any(axis=1))
    rows = _without_notes(grid, absent, rows[rows > header], header, int(named.sum()))
    rows = _without_repeated_headers(grid, rows, [start + row for row in block], named)
    rows = _without_placeholders(grid, rows)
    rows = without_sections(grid, filled, rows, name)
    if second := _second_header(grid, rows, named, name):
        rows, labels = rows[1:], labels | {titles[at]: text for at, text in second.items() if text}
    if not len(rows):
        raise InputError(f"{name} has a header but no rows of data.")
    _refuse_overflow(filled, absent[start + np.array(block)].all(axis=0), rows, name)
    used = [at for at, has in enumerate(filled[rows].any(axis=0)) if has or titles[at]]
    body = grid.iloc[rows, used].reset_index(drop=True)
    body.columns = [titles[at] or f"column_{at + 1}" for at in used]
    body.attrs = {LABELS: labels, HEADER_ROWS: [start + int(row) + 1 for row in block]}
    return body


def _trimmed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").str.strip(" \t\r\n\xa0\u202f\u200b\ufeff")
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in column.fillna("")]
    return pd.Series(cells, dtype=object)


def _without_notes(
    grid: pd.DataFrame, absent: Array, rows: Array, header: int, width: int
) -> Array:
    """Cut closing lines that hold prose. A last area with only an id is not prose."""
    end = len(rows)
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


def _without_repeated_headers(
    grid: pd.DataFrame, rows: Array, headers: list[int], named: Array
) -> Array:
    """Pasted tables repeat the header, and statistical yearbooks number their columns."""
    columns, repeats = np.flatnonzero(named), np.zeros(len(grid), dtype=bool)
    for header in headers:
        same = [(grid[at] == grid.iloc[header, at]).to_numpy(bool) for at in columns[:3]]
        repeats |= np.all(same, axis=0)
    if len(rows):
        cells = [id_text(cell) for cell in grid.iloc[rows[0], columns]]
        counting = range(1, len(cells) + 1)
        repeats[rows[0]] |= cells in ([f"({n})" for n in counting], [f"-{n}" for n in counting])
    return rows[~repeats[rows]]


def _without_placeholders(grid: pd.DataFrame, rows: Array) -> Array:
    """A row of nothing but dashes or other marks for 'missing' is a blank row."""
    blank = rows
    for _, column in grid.items():
        if not len(blank):
            return rows
        blank = blank[column.iloc[blank].isin(BLANKS).to_numpy()]
    return rows[~np.isin(rows, blank)]


def _second_header(grid: pd.DataFrame, rows: Array, named: Array, name: str) -> dict[int, str]:
    """If the first row has words above the numbers and names no area: each column's label."""
    if len(rows) < 3:
        return {}
    columns = np.flatnonzero(named)
    top = np.array(
        [[id_text(cell) for cell in row] for row in grid.iloc[rows[:12], columns].to_numpy(object)],
        object,
    )
    first, figures = top[0], np.vectorize(is_figure, [bool])(top)
    numeric = figures[1:].mean(axis=0) > 0.5
    words = first[numeric & ~np.isin(first, BLANKS)].tolist()
    if figures[0].any() or not words or re.fullmatch(f"(?i){pattern('total')}", first[0]):
        return {}
    units = bool(_NO_AREA.fullmatch(first[0]))
    codes_below = not re.search(r"\d", first[0]) and all(
        re.search(r"\d", cell) for cell in top[1:, 0]
    )
    if not (
        units
        or codes_below
        or first[0] in listed("label_headers")
        or len(set(words)) == numeric.sum() > 1
    ):
        return {}
    warn(
        DataWarning,
        f"In {name}, the row below the header holds {'no data' if units else 'labels'} and was "
        f"left out: {listing(words, 6)}.",
    )
    labels = (
        ", ".join(part.strip(" :") for part in cell.split("!!") if part != "Estimate")
        for cell in first
    )
    return {at: text * (not units or len(text) > 12) for at, text in zip(columns.tolist(), labels)}


def _refuse_overflow(filled: Array, beyond: Array, rows: Array, name: str) -> None:
    spilling = rows[np.asarray(filled[:, beyond].any(axis=1))[rows]]
    if len(spilling):
        raise InputError(
            f"In {name}, rows {listing(spilling + 1)} have more cells than the header. A separator "
            "inside a name or a number needs quotes around that cell."
        )
