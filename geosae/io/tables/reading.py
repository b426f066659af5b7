"""Reading tables as people save them."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from geosae import limits
from geosae.errors import GeosaeError, InputError, advice, check_choice, listing, withholding
from geosae.io.files.archives import PathLike, existing_file, open_archive
from geosae.io.files.writing import SOURCE
from geosae.io.gis import formats
from geosae.io.keys.columns import as_list, find_column, matching_columns
from geosae.io.keys.composite import joined_ids
from geosae.io.keys.ids import fold, id_text
from geosae.io.tables.delimited import Dialect, read_text
from geosae.io.tables.labelled import name_keys, read_spss, read_stata
from geosae.io.tables.layout import extract_table
from geosae.io.tables.marks import marks_between, with_marks
from geosae.io.tables.markup import is_json_table, read_json, read_markup
from geosae.io.tables.numbers import BLANKS, as_text, convert_columns
from geosae.io.tables.reshaping import lengthened, lengthened_marks, unpacked, upright
from geosae.io.tables.totals import without_totals

_PARQUET = (".parquet", ".geoparquet", ".pq")
_LAYERS = (".shp", ".dbf", ".gpkg", ".geojson", ".json", ".topojson", ".zip", ".shz", ".fgb")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKUP = r"(?is)\s*<(\?xml|!doctype|!--|html|head|meta|style|script|table|div|body|h\d)\b"
# They say how to read the main table, and reach no other file.
READING_FLAGS = ("--sheet", "--encoding", "--decimal", "--totals")


def read_table(
    path: PathLike,
    id: str | Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text: Sequence[str] = (),
    time: str | None = None,
    totals: str = "drop",
) -> pd.DataFrame:
    """Read a CSV, workbook, Parquet, dbf, Stata or SPSS file, or a boundary file's attributes.

    Args:
        id: the column that becomes the text index, or the columns that hold its parts.
        sheet: picks a sheet or layer.
        decimal, encoding: found from the file, and needed only where it is ambiguous.
        text: other columns that must stay text.
        time: the period column. If there is none, years across the columns become its rows.
        totals: "drop" leaves out, with a warning, the rows of totals and whole regions; or "keep".
    """
    check_choice("totals", totals, ("drop", "keep"))
    file, keys = existing_file(path), [] if id is None else as_list(id)
    cells = read_cells(file, keys[0] if keys else None, sheet, encoding)
    table = interpret(*cells, file, keys, decimal, as_list(text), time)
    return without_totals(table, file.name) if keys and totals == "drop" else table


def interpret(
    table: pd.DataFrame,
    separator: str | None,
    file: Path,
    keys: list[str],
    decimal: str | None,
    text: list[str],
    time: str | None,
    confidential: bool = False,
) -> pd.DataFrame:
    """`read_table` from the file's cells on. No message quotes a `confidential` figure."""
    check_choice("decimal", decimal, (None, ".", ","))
    limits.check_size(len(table), limits.RECORDS, f"rows in {file.name}", "Split it by region.")
    table = table.copy(deep=False)
    name_keys(table, [*keys, *text, *filter(None, [time])])
    notes = table.attrs | {SOURCE: str(file.resolve())}
    table.attrs = {}  # pandas would copy them at every step.
    periods = matching_columns(table.columns, time)[:1] if time else []
    parts = [find_column(table.columns, key, file.name) for key in keys]
    keep = [find_column(table.columns, name, file.name) for name in text] + periods
    # Parquet has missing values of its own, so its text is all meant.
    blanks = [""] if file.suffix.lower() in _PARQUET else BLANKS
    for column in dict.fromkeys(keep + parts):
        cells = as_text(table[column])
        table[column] = cells if parts == [column] else cells.where(~cells.isin(blanks))
    converted = convert_columns(
        table, keep + parts, decimal, separator, file.name, blanks, confidential=confidential
    )
    table, marks = converted, marks_between(table, converted)
    if parts:
        ids = joined_ids(table[parts])
        table = (table.drop(columns=parts) if len(parts) == 1 else table).set_axis(ids)
    table.attrs = notes
    if time and not periods:
        marks = lengthened_marks(table, marks)
        table, periods = lengthened(table, time, file.name), [time]
    # Periods are read as text, so 2020.10 is not 2020.1; whole numbers may serve as a trend.
    if periods and table[periods[0]].str.fullmatch(r"-?\d{1,15}").all():
        table[periods[0]] = table[periods[0]].astype(int)
    return with_marks(table, marks)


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
    """All cells of a workbook's sheet, a web page or a text file, and the text file's separator."""
    with file.open("rb") as stream:
        start = stream.read(4)
    # By content: many an '.xls' is really text, and some a '.csv' a workbook.
    if start in _WORKBOOKS:
        return _read_sheet(file, id, sheet), None
    if file.suffix.lower() in (".rda", ".rds", ".rdata") or start[:3] in (b"RDX", b"RDA"):
        raise InputError(
            f"{file.name} is an R data file, which geosae does not read. Export the table from R "
            'with write.csv(table, "table.csv", row.names = FALSE).'
        )
    text = read_text(file, encoding)
    if re.match(_MARKUP, text[:1000]):
        return read_markup(text, file.name), None
    if is_json_table(text):
        return read_json(text, file.name), ","
    dialect = Dialect.of(text, file.name)
    return dialect.grid(text), dialect.separator


def is_delimited(file: Path) -> bool:
    """Whether it is named as delimited text, and begins as nothing else."""
    if not re.search(r"(?i)\.(csv|tsv|psv|txt|tab|dat|gz)$", file.name) or _is_layer(file):
        return False
    with file.open("rb") as stream:
        start = stream.read(1000)
    text = start.decode("utf-8-sig", "replace")
    return not (start[:4] in _WORKBOOKS or re.match(_MARKUP, text) or is_json_table(text))


def _read_by_format(
    file: Path, id: str | None, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str | None]:
    kind = file.suffix.lower()
    if _is_layer(file):
        from geosae.io.gis.vector import read_vector

        with withholding("--layer"):  # A table's layer is chosen as its sheet.
            table = pd.DataFrame(read_vector(file, sheet, encoding, geometry=False, id=id))
        table.attrs = {}
    elif kind in _PARQUET:
        table = _read_parquet(file)
    elif kind == ".dta":
        table = read_stata(file)
    elif kind in (".sav", ".zsav"):
        table = read_spss(file)
    else:
        grid, separator = _read_grid(file, id, sheet, encoding)
        return unpacked(extract_table(upright(grid), id, file.name), id), separator
    limits.check_columns(table.shape[1], file.name)
    table.columns = [" ".join(str(header).split()) for header in table.columns]
    return table.reset_index(drop=True), None


def _is_layer(file: Path) -> bool:
    """Other GIS files go by their content: a .tab or .xml file may as well be a plain table."""
    if file.is_dir():
        return True
    if file.suffix.lower() in _LAYERS:
        return not _starts_as_json_table(file)
    kind = formats.format_of(file)
    if kind in formats.JSON:  # A table's first header may begin with a brace.
        return b'"geometry"' in formats.head_of(file)
    return kind not in (None, formats.CSV)


def _starts_as_json_table(file: Path) -> bool:
    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        return is_json_table(stream.read(1000))


def _read_parquet(file: Path) -> pd.DataFrame:
    from pyarrow import parquet

    details = parquet.read_metadata(file)
    limits.check_size(
        details.num_rows, limits.RECORDS, f"rows in {file.name}", "Split it by region."
    )
    limits.check_columns(details.num_columns, file.name)
    table = pd.read_parquet(file)
    table.attrs = {}
    if b"geo" in (details.metadata or {}):
        table = table.drop(columns="geometry", errors="ignore")
    return table.reset_index(drop=table.index.names == [None])


def _read_sheet(file: Path, id: str | None, sheet: str | None) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file):
        open_archive(file).close()
    with file.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names if sheet is None else matching_columns(book.sheet_names, sheet)
    if not names:
        raise InputError(f"{file.name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
    grids = {name: _sheet_cells(book.get_sheet_by_name(name), file.name) for name in names}
    tables = [name for name, rows in grids.items() if len(rows) > 1 and len(rows[0]) > 1]
    if id is not None and len(tables) > 1:
        tables = [name for name in tables if _mentions(grids[name][:100], id)] or tables
    if len(tables) > 1:
        raise InputError(
            f"{file.name} has several sheets with data: {listing(tables)}. "
            + advice(
                "Choose one with sheet= (--sheet).", "Save the one you mean as a file of its own."
            )
        )
    return pd.DataFrame(grids[(tables or names)[0]], dtype=object)


def _sheet_cells(sheet: Any, name: str) -> list[list[Any]]:
    """A cell that is merged over several rows holds for each of them."""
    limits.check_columns(sheet.width, name)
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if first >= top and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    return rows


def _mentions(rows: Sequence[Sequence[object]], header: str) -> bool:
    return any(fold(id_text(cell)) == fold(header) for row in rows for cell in row)
