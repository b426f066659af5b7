"""Writing files so that nothing is lost, and so that text stays text."""

import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from geosae.errors import InputError, listing

# Key of `DataFrame.attrs` that remembers the file a table or map was read from.
SOURCE = "geosae_source"

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_FORMULA_START = r"[=+\-@\t\r]"
_RESERVED_NAMES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def check_targets(
    targets: Iterable[Path], inputs: Iterable[str | Path | None], overwrite: bool
) -> None:
    """Refuse to replace an input, and to replace anything else unless asked to."""
    existing = [target for target in targets if target.exists()]
    protected = [part for source in inputs if source for part in _parts_of(Path(source))]
    for target in existing:
        if any(target.samefile(source) for source in protected):
            raise InputError(
                f"{target} is an input file, which is never overwritten. Write elsewhere."
            )
        if target.is_dir():
            raise InputError(f"{target} is a folder, so a file of that name cannot be written.")
    if existing and not overwrite:
        raise InputError(
            f"Output already exists: {listing(existing)}. Pass overwrite=True (--overwrite) to "
            "replace it, or write elsewhere."
        )


@contextmanager
def staged(
    folder: Path,
    inputs: Iterable[str | Path | None] = (),
    overwrite: bool = False,
    outdated: Iterable[str] = (),
) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` together, if the block succeeds.

    Files named in `outdated` are removed at the same moment.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".geosae-", dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from error
    try:
        yield scratch
        written = sorted(item.name for item in scratch.iterdir())
        names = written + [name for name in outdated if name not in written]
        check_targets([folder / name for name in names], inputs, overwrite)
        with _uninterrupted():
            _swap(scratch, folder, names)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            if not any(path.iterdir()):
                path.rmdir()


def _swap(scratch: Path, folder: Path, names: list[str]) -> None:
    """Move all files in or, if one is locked by another program, none."""
    earlier = Path(tempfile.mkdtemp(dir=scratch))
    moves: list[tuple[Path, Path]] = []
    try:
        for name in names:
            for source, target in (
                (folder / name, earlier / name),
                (scratch / name, folder / name),
            ):
                if source.exists():
                    source.replace(target)
                    moves.append((source, target))
    except BaseException as error:
        for source, target in reversed(moves):
            shutil.move(target, source)
        if isinstance(error, PermissionError):
            raise InputError(
                f"Cannot replace {folder / name}. Is it open in another program?"
            ) from error
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before or signal.SIG_DFL)
    if caught:
        signal.raise_signal(signal.SIGINT)


def _parts_of(source: Path) -> list[Path]:
    if source.is_dir():
        return [item for item in source.iterdir() if item.suffix.lower() in SHAPEFILE_PARTS]
    if source.suffix.lower() in SHAPEFILE_PARTS and source.exists():
        return [
            item for item in _parts_of(source.parent) if item.stem.lower() == source.stem.lower()
        ]
    return [source] if source.exists() else []


def distinct_names(
    names: Iterable[str], taken: Iterable[str] = (), most_bytes: int = 200
) -> list[str]:
    """The names cut to length, and numbered where they would collide in any letter case."""
    used = {name.casefold() for name in taken}
    result = []
    for name in names:
        suffix, number = "", 1
        while True:
            short = name.encode()[: most_bytes - len(suffix)].decode(errors="ignore") + suffix
            if short.casefold() not in used:
                break
            number += 1
            suffix = f"_{number}"
        used.add(short.casefold())
        result.append(short)
    return result


def file_stems(names: Iterable[str]) -> list[str]:
    """Users' names as distinct file names that stay inside their folder on every system."""
    stems = [re.sub(r"[^\w.\- ]+", "_", name).strip("._- ") or "response" for name in names]
    return distinct_names(
        [f"{stem}_" if _RESERVED_NAMES.fullmatch(stem) else stem for stem in stems], most_bytes=100
    )


def plain_text(text: str) -> str:
    """Without the control characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)


def write_table(table: pd.DataFrame, path: Path, sheet: str, **further: pd.DataFrame) -> None:
    """A .csv file, or else a workbook, which also takes the further sheets."""
    if path.suffix.lower() == ".csv":
        write_csv(table, path)
    else:
        _write_workbook({sheet: table, **further}, path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 CSV in which no text cell can run as a spreadsheet formula."""
    table = table.copy(deep=False)
    for at, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            table.isetitem(at, _guard(column.astype("str")))
    table.columns = _guard(pd.Series(table.columns, dtype="str"))
    table.to_csv(path, index=False, lineterminator="\n")


def _write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """An Excel workbook in which text is never read as a formula or a link."""
    options = {"strings_to_formulas": False, "strings_to_urls": False, "remove_timezone": True}
    import xlsxwriter

    with xlsxwriter.Workbook(path, options | {"default_date_format": "yyyy-mm-dd"}) as book:
        bold = book.add_format({"bold": True})
        for name, table in sheets.items():
            if len(table) >= 2**20 or table.shape[1] > 2**14:
                raise InputError(
                    f"A table of shape {table.shape} is too large for Excel. Use .csv."
                )
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 1)
            for at, (header, column) in enumerate(table.items()):
                sheet.write_string(0, at, str(header), bold)
                sheet.set_column(at, at, max(12, len(str(header)) + 2))
                numeric = pd.api.types.is_numeric_dtype(column)
                cells = (
                    column.replace([float("inf"), float("-inf")], None)
                    if numeric
                    else column.astype("str")
                )
                write = sheet.write if numeric else sheet.write_string
                for row, cell in enumerate(cells.tolist(), start=1):
                    if not pd.isna(cell):
                        write(row, at, cell)


def _guard(column: pd.Series) -> pd.Series:
    risky = column.str.match("'*" + _FORMULA_START) & ~column.str.fullmatch(r"-\d+(\.\d+)?")
    return column.mask(risky, "'" + column) if risky.any() else column


def unguard(column: pd.Series) -> pd.Series:
    """Undo the apostrophe that `write_csv` puts before text that looks like a formula."""
    guarded = column.str.match("'+" + _FORMULA_START)
    return column.mask(guarded, column.str[1:]) if guarded.any() else column
