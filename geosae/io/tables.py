"""Reading tables as people save them."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geosae import limits
from geosae.errors import GeosaeError, InputError, check_choice, listing
from geosae.io.archives import PathLike, existing_file, open_archive
from geosae.io.columns import as_list, find_column, matching_columns
from geosae.io.delimited import read_delimited
from geosae.io.ids import as_ids, fold, id_text
from geosae.io.layout import extract_table, without_total
from geosae.io.numbers import MISSING, convert_columns
from geosae.io.writing import SOURCE, unguard

_LAYERS = (".shp", ".dbf", ".gpkg", ".geojson", ".json", ".topojson", ".zip", ".fgb")


def read_table(
    path: PathLike,
    id: str | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, workbook, Parquet, dbf, Stata or SPSS file, or a boundary file's attributes.

    `id` names the column that becomes the text index, and `text` other columns that must stay
    text. `sheet` picks a sheet or layer. `decimal` ('.' or ',') and `encoding` are found from
    the file, and are needed only when it is ambiguous.
    """
    file = existing_file(path)
    check_choice("decimal", decimal, (None, ".", ","))
    table, separator = read_cells(file, id, sheet, encoding)
    limits.check_size(len(table), limits.RECORDS, f"rows in {file.name}", "Split it by region.")
    index = None if id is None else find_column(table.columns, id, file.name)
    keep = [find_column(table.columns, name, file.name) for name in as_list(text)]
    for column in keep:
        cells = _as_text(table[column])
        table[column] = cells.where(~cells.isin(MISSING))
    if index is not None:
        keep.append(index)
    table = convert_columns(table, keep, decimal, separator, file.name)
    if index is not None:
        table = table.drop(columns=index).set_axis(_as_text(table[index]).rename(index))
        table = without_total(table, file.name) if len(table) else table
    table.attrs = {SOURCE: str(file.resolve())}
    return table


def read_cells(
    file: Path, id: str | None = None, sheet: str | None = None, encoding: str | None = None
) -> tuple[pd.DataFrame, str | None]:
    """The table before its text is read as numbers, and the separator if it is a text file."""
    try:
        return _read_by_format(file, id, sheet, encoding)
    except (GeosaeError, MemoryError, Warning):
        raise
    except Exception as error:  # Each reader library has errors of its own.
        raise InputError(f"{file.name} cannot be read as a table: {error}") from error


def _read_grid(
    file: Path, id: str | None, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str | None]:
    """All cells of a workbook's sheet or a text file, and the text file's separator."""
    with file.open("rb") as stream:
        start = stream.read(4)
    # By content: many an '.xls' is really text, and some a '.csv' a workbook.
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _read_sheet(file, id, sheet), None
    grid, separator = read_delimited(file, encoding)
    return grid.apply(unguard) if grid.size else grid, separator


def _as_text(column: pd.Series) -> pd.Index:
    ids = as_ids(column)
    if ids[:100].str.endswith(".0").any() and ids.str.fullmatch(r"(\d+\.0)?").all():
        return ids.str.removesuffix(".0")
    return ids


def _read_by_format(
    file: Path, id: str | None, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str | None]:
    kind = file.suffix.lower()
    if kind in _LAYERS or file.is_dir():
        from geosae.io.vector import read_vector

        table = pd.DataFrame(read_vector(file, sheet, encoding, geometry=False))
    elif kind in (".parquet", ".geoparquet", ".pq"):
        table = _read_parquet(file)
    elif kind == ".dta":
        table = pd.read_stata(file, convert_categoricals=False)
    elif kind in (".sav", ".zsav"):
        table = _read_spss(file)
    else:
        grid, separator = _read_grid(file, id, sheet, encoding)
        return extract_table(grid, id, file.name), separator
    table.columns = [" ".join(str(header).split()) for header in table.columns]
    return table.reset_index(drop=True), None


def _read_parquet(file: Path) -> pd.DataFrame:
    from pyarrow import parquet

    details = parquet.read_metadata(file)
    limits.check_size(
        details.num_rows, limits.RECORDS, f"rows in {file.name}", "Split it by region."
    )
    table = pd.read_parquet(file)
    if b"geo" in (details.metadata or {}):
        table = table.drop(columns="geometry", errors="ignore")
    return table.reset_index(drop=table.index.names == [None])


def _read_spss(file: Path) -> pd.DataFrame:
    try:
        import pyreadstat
    except ImportError:
        raise InputError("Reading SPSS files needs pyreadstat: pip install pyreadstat") from None
    return pyreadstat.read_sav(str(file))[0]


def _read_sheet(file: Path, id: str | None, sheet: str | None) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file):
        open_archive(file).close()
    with file.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names if sheet is None else matching_columns(book.sheet_names, sheet)
    if not names:
        raise InputError(f"{file.name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
    grids = {name: book.get_sheet_by_name(name).to_python() for name in names}
    tables = [name for name, rows in grids.items() if len(rows) > 1 and len(rows[0]) > 1]
    if id is not None and len(tables) > 1:
        tables = [name for name in tables if _mentions(grids[name][:100], id)] or tables
    if len(tables) > 1:
        raise InputError(
            f"{file.name} has several sheets with data: {listing(tables)}. "
            "Choose one with sheet= (--sheet)."
        )
    return pd.DataFrame(grids[(tables or names)[0]], dtype=object)


def _mentions(rows: Sequence[Sequence[object]], header: str) -> bool:
    return any(fold(id_text(cell)) == fold(header) for row in rows for cell in row)
