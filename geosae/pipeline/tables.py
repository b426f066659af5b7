"""A job's tables: read, recoded and joined to others."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from geosae.errors import (
    IdWarning,
    InputError,
    listing,
    muted,
    warn,
    withholding,
)
from geosae.io.files.archives import existing_file
from geosae.io.keys.columns import matching_columns
from geosae.io.keys.ids import as_ids, find_ids
from geosae.io.keys.names import named_ids
from geosae.io.tables.marks import marks_of, with_marks
from geosae.io.tables.numbers import BLANKS
from geosae.io.tables.reading import interpret, read_cells
from geosae.io.tables.reshaping import dated_columns
from geosae.io.tables.totals import without_totals
from geosae.options.steps import Table
from geosae.pipeline.joining import joined, name_apart, recoded


def load_table(flags: Table, *text: str | None, time: str | None = None) -> pd.DataFrame:
    """The table by id, with any totals still in it. Those of `text` that it has stay text."""
    file = existing_file(flags.table)
    cells, separator = read_cells(file, flags.id[0], flags.sheet, flags.encoding)
    held = [name for name in text if name and matching_columns(cells.columns, name)]
    table = interpret(cells, separator, file, flags.id, flags.decimal, held, time)
    if flags.recode is not None:
        table = with_marks(table.set_axis(recoded(table.index, flags.recode)), marks_of(table))
    return with_joined(table, flags, text, time)


def load_records(
    flags: Table, *text: str | None, time: str | None = None
) -> tuple[pd.DataFrame, str]:
    """Survey records, and the name of their area column."""
    table = load_table(flags, *text, time=time)
    name = str(table.index.name)
    ids = table.index.where(~table.index.isin(BLANKS))
    records = table.copy().reset_index(drop=True)  # The copy joins a wide table's many blocks.
    records[name] = ids
    return records, name


@withholding("--sheet")
def load_beside(
    flags: Table, path: Path, id: str | None, *text: str | None, time: str | None = None
) -> pd.DataFrame:
    """A further table of areas, read like the first. It may or may not have its periods."""
    own = replace(
        flags, table=path, id=[id] if id else flags.id, sheet=None, join=None, recode=None
    )
    if time is not None:
        with muted():
            cells = read_cells(existing_file(path), own.id[0], None, own.encoding)[0]
        time = time if _is_dated(cells, time) else None
    table = load_table(own, *text, time=time)
    return without_totals(table, path.name) if flags.totals == "drop" else table


def column_with(candidates: pd.DataFrame, table: pd.DataFrame, where: str, how: str) -> str:
    """The one column that holds the table's ids. `how` says how the user can choose another."""
    ids, names = named_ids(table[table.index != ""])
    sought = [ids, *(as_ids(labels) for _, labels in names.filter(regex="_label$").items())]
    held = {
        name: as_ids(column.astype("str") if column.dtype == object else column)
        for name, column in candidates.items()
    }
    fitting: list[str] = []
    for own in sought:
        fitting = fitting or [
            name for name in held if (find_ids(own[:500], held[name].unique())[0] >= 0).mean() > 0.5
        ]
    # Row numbers on both sides match by chance, and would put every estimate in the wrong place.
    counting = ids.str.fullmatch(r"\d+").all() and ids.astype(float).max() <= 2 * len(candidates)
    if len(fitting) != 1 or counting:
        raise InputError(
            f"Say which column of {where} holds the table's ids, {how}. It has: "
            f"{listing(candidates.columns, 30)}."
        )
    warn(
        IdWarning,
        f"The table's ids were found in column {fitting[0]!r} of {where}. Choose another {how}.",
    )
    return fitting[0]


def with_joined(
    table: pd.DataFrame, flags: Table, text: Sequence[str | None], time: str | None
) -> pd.DataFrame:
    """The table with the columns of each --join file. Its rows stay as they are."""
    for path in flags.join or ():
        other, dated = read_joined(path, table, flags, text, time)
        table = joined(table, other, path, time if dated else None, flags.recode)
    return table


@withholding("--sheet", "--encoding")
def read_joined(
    path: Path, table: pd.DataFrame, flags: Table, text: Sequence[str | None], time: str | None
) -> tuple[pd.DataFrame, bool]:
    """A file to join to `table`, by id, and whether it has a row for each period."""
    file, keys = existing_file(path), flags.id
    with muted():
        cells = read_cells(file, keys[0])[0]
    if not all(matching_columns(cells.columns, key) for key in keys):
        keys = [column_with(cells, table, file.name, f"by calling it {flags.id[0]}")]
    dated = time is not None and _is_dated(cells, time)
    own = replace(flags, table=file, id=keys, sheet=None, join=None, recode=None, encoding=None)
    other = load_table(own, *text, time=time if dated else None)
    return other[other.index != ""], dated


def _is_dated(cells: pd.DataFrame, time: str) -> bool:
    return bool(matching_columns(cells.columns, time) or dated_columns(cells))


def joined_by_area(
    ids: pd.Index, flags: Table, records: pd.DataFrame, held: Iterable[Any], text: Sequence[str]
) -> pd.DataFrame:
    """The joined columns that a population lacks, for its `ids` and named as in the `records`."""
    found, held = pd.DataFrame(index=ids), list(held)
    for path in flags.join or ():
        with muted():  # The records were told, and a gap is named where it matters.
            own = with_joined(found[[]], replace(flags, join=[path]), text, None)
        for name, values in own.items():
            apart = name_apart(name, path)
            name = apart if apart in records else name
            if not matching_columns([*held, *found.columns], name):
                found[name] = values.to_numpy()
    return found
