"""Turning the commands' flags into one table: read, recoded and joined to others."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from geosae.cli import options as o
from geosae.errors import (
    DataWarning,
    IdWarning,
    InputError,
    check_choice,
    counted,
    listing,
    muted,
    warn,
)
from geosae.io.files.archives import existing_file
from geosae.io.files.writing import LABELS
from geosae.io.keys.columns import VALUE_LABELS, column_or_index, matching_columns, name_rows
from geosae.io.keys.ids import as_ids, find_ids, group_ids, id_key, match_ids, require_unique
from geosae.io.keys.names import named_ids
from geosae.io.tables.numbers import BLANKS
from geosae.io.tables.reading import interpret, read_cells
from geosae.io.tables.reshaping import dated_columns
from geosae.io.tables.totals import without_totals


def load_table(flags: o.Table, *text: str | None, time: str | None = None) -> pd.DataFrame:
    """The table by id, with any totals still in it. Those of `text` that it has stay text."""
    check_choice("totals", flags.totals, ("drop", "keep"))
    file = existing_file(flags.table)
    cells, separator = read_cells(file, flags.id[0], flags.sheet, flags.encoding)
    held = [name for name in text if name and matching_columns(cells.columns, name)]
    table = interpret(cells, separator, file, flags.id, flags.decimal, held, time)
    return with_joined(table.set_axis(recoded(table.index, flags.recode)), flags, text, time)


def load_records(flags: o.Table, *text: str | None) -> tuple[pd.DataFrame, str]:
    """Survey records, and the name of their area column."""
    table = load_table(flags, *text)
    name = str(table.index.name)
    return table.assign(**{name: table.index.where(~table.index.isin(BLANKS))}).reset_index(
        drop=True
    ), name


def load_beside(flags: o.Table, path: Path, id: str | None, *text: str | None) -> pd.DataFrame:
    """A further table of areas, read like the first."""
    own = replace(
        flags, table=path, id=[id] if id else flags.id, sheet=None, join=None, recode=None
    )
    table = load_table(own, *text)
    return without_totals(table, path.name) if flags.totals == "drop" else table


def recoded(ids: pd.Index, file: Path | None) -> pd.Index:
    """With each old id of a table of pairs replaced by its new one."""
    if file is None:
        return ids
    cells = read_cells(existing_file(file))[0]
    named = [*matching_columns(cells.columns, "old"), *matching_columns(cells.columns, "new")]
    if len(named) != 2 and cells.shape[1] != 2:
        raise InputError(f"{file.name} must have the two columns old and new.")
    pairs = cells[named] if len(named) == 2 else cells
    # A file without a header has a pair in its place, and a real header matches no id.
    old, new = (as_ids([header, *column]) for header, column in pairs.items())
    found = pd.Series(new, old.map(id_key))[(old != "") & (new != "")]
    if (torn := found.groupby(level=0).nunique() > 1).any():
        raise InputError(f"{file.name} gives more than one new id for {listing(torn.index[torn])}.")
    replaced = ids.map(id_key).map(found[~found.index.duplicated()])
    return ids.where(replaced.isna(), replaced)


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
    table: pd.DataFrame, flags: o.Table, text: Sequence[str | None], time: str | None
) -> pd.DataFrame:
    """The table with the columns of each --join file. Its rows stay as they are."""
    for path in flags.join or ():
        file = existing_file(path)
        with muted():
            cells = read_cells(file, flags.id[0])[0]
        keys = flags.id
        if not all(matching_columns(cells.columns, key) for key in keys):
            keys = [column_with(cells, table, file.name, f"by calling it {flags.id[0]}")]
        dated = time and (matching_columns(cells.columns, time) or dated_columns(cells))
        own = replace(flags, table=file, id=keys, sheet=None, join=None, recode=None, encoding=None)
        other = load_table(own, *text, time=time if dated else None)
        table = _joined(
            table, other[other.index != ""], file, time if dated else None, flags.recode
        )
    return table


def _joined(
    table: pd.DataFrame, other: pd.DataFrame, file: Path, time: str | None, recode: Path | None
) -> pd.DataFrame:
    (codes, ids), (their_codes, theirs) = (
        group_ids(table.index, "the table"),
        group_ids(other.index, file.name),
    )
    places = find_ids(ids, theirs)[0]
    if recode and (places < 0).any():  # This file may have the old ids too.
        theirs = recoded(theirs, recode)
        require_unique(theirs, file.name)
    places, ambiguous, _ = find_ids(ids, theirs)
    found = (places >= 0) | np.isin(np.arange(len(ids)), list(ambiguous)) | (places < 0).all()
    match_ids(ids[found], theirs, "the table", file.name)
    ours, keys = pd.Index(places[codes]), pd.Index(their_codes)
    if time is not None:
        ours = pd.MultiIndex.from_arrays([ours, as_ids(column_or_index(table, time))])
        keys = pd.MultiIndex.from_arrays([keys, as_ids(column_or_index(other, time))])
    if keys.has_duplicates:
        raise InputError(
            f"In {file.name}, these ids are duplicated: "
            f"{listing(other.index[keys.duplicated()].unique())}. "
            "A joined table needs one row for each area, or with --time for each area and period."
        )
    rows = keys.get_indexer(ours)
    if (rows < 0).any():
        lacking = np.bincount(codes, rows < 0) > 0
        warn(
            IdWarning,
            f"{file.name} lacks a row for {counted(int(lacking.sum()), 'area')}, whose columns "
            f"from it are blank: {name_rows(lacking, ids)}.",
        )
    added, attrs = (
        other.reset_index(drop=True).reindex(rows).set_axis(table.index),
        dict(table.attrs),
    )
    shared = [name for name in added if matching_columns([*table.columns, table.index.name], name)]
    differing = [
        name
        for name in shared
        if (as_ids(added[name]) != as_ids(column_or_index(table, name)))[rows >= 0].any()
    ]
    renamed = {name: f"{name}_{file.stem}" for name in differing}
    if renamed:
        warn(
            DataWarning,
            f"Both tables have {listing(differing)}, with other values. Those of {file.name} are "
            f"called {listing(renamed.values())}.",
        )
    added = added.drop(columns=[name for name in shared if name not in differing]).rename(
        columns=renamed
    )
    for key in (LABELS, VALUE_LABELS):
        attrs[key] = attrs.get(key, {}) | {
            name: told for name, told in other.attrs.get(key, {}).items() if name in added
        }
    table = pd.concat([table, added], axis=1)
    table.attrs = attrs
    return table


def with_covariates(direct: pd.DataFrame, covariates: pd.DataFrame, name: str) -> pd.DataFrame:
    """Direct estimates beside every area of the covariates' table."""
    require_unique(covariates.index, name)
    direct = direct.drop(
        columns=[name for name in covariates if name.endswith("_label")], errors="ignore"
    )
    taken = [direct.index.name, *direct.columns]
    clashes = [column for column in covariates.columns if column in taken]
    if clashes:
        raise InputError(f"The direct estimates also have {listing(clashes)}. Rename it in {name}.")
    ids = covariates.index.rename(direct.index.name)
    positions = match_ids(direct.index, ids, "the records", name)
    table = direct.set_axis(ids[positions]).reindex(ids)
    table[["n", "clusters"]] = table[["n", "clusters"]].fillna(0).astype(int)
    return pd.concat([table, covariates.set_axis(ids)], axis=1)
