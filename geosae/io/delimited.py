"""Delimited text: from bytes in any usual encoding to a grid of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from geosae import limits
from geosae.errors import DataWarning, InputError, counted, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SAMPLE_ROWS = 300


def read_delimited(path: Path, encoding: str | None) -> tuple[pd.DataFrame, str]:
    """The file's cells as text, and its separator."""
    _check_length(path)
    text = decode(path.read_bytes(), encoding, path.name).lstrip("\ufeff").rstrip("\x1a\0")
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?\n', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    try:
        separator = declared[1] if declared else _separator(text[:500_000])
        return _grid(text, separator), separator
    except csv.Error as error:
        raise InputError(
            f"{path.name} is not valid delimited text ({error}). Look for an unclosed quote."
        ) from error


def decode(data: bytes, encoding: str | None, name: str) -> str:
    """Text by its byte-order mark, else as UTF-16, UTF-8 or Windows-1252."""
    encoding = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if encoding is None and max(even, odd) > min(len(data), 2000) / 8:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding}: {error}.") from error
    return _legacy_text(data, name)


def _legacy_text(data: bytes, name: str) -> str:
    """Windows-1252, or UTF-8 into which some was pasted. Doubtful cases get a warning."""
    escaped = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    strays = len(stray.findall(escaped))
    if len(re.findall(r"[^\x00-\x7f]", escaped)) >= 2 * strays:
        line = stray.split(escaped, maxsplit=1)[0].count("\n") + 1
        warn(
            DataWarning,
            f"{name} is UTF-8 but for {counted(strays, 'byte')}, first in line {line}, read as "
            "Windows-1252. Check the text there.",
        )
        return stray.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
        )
    text = data.decode("cp1252", errors="replace")
    # Western text has few accents in a row, and no symbols inside its words.
    strange = re.search(r"\ufffd|[¡-ÿ]{3}|[ÂÃ][¡-¿]|[a-z][‡†ˆ‰‹›¡-¬®-³µ-¿][a-z]", text[:1_000_000])
    if strange:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[:200_000]).best()
        hint = f", perhaps to {guess.encoding}" if guess else ""
        warn(
            DataWarning,
            f"{name} is not UTF-8 and was read as Windows-1252, which gives {strange[0]!r}. If "
            f"names look wrong, set encoding= (--encoding){hint}.",
        )
    return text


def _check_length(path: Path) -> None:
    if path.stat().st_size > limits.RECORDS:
        with path.open("rb") as file:
            lines = sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(2**24), b""))
        limits.check_size(lines - 1, limits.RECORDS, f"rows in {path.name}", "Split it by region.")


def _rows(text: str, separator: str, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(sample: str) -> str:
    """The separator that cuts most lines into equally many cells. Commas lose a tie."""

    def agreement(separator: str) -> int:
        lengths = Counter(len(row) for row in islice(_rows(sample, separator), _SAMPLE_ROWS))
        return max((count for length, count in lengths.items() if length > 1), default=0)

    scores = {separator: agreement(separator) for separator in "\t;|,"}
    # A title or a note may hold commas, so a near tie counts as one.
    needed = max(2, 0.6 * max(scores.values()))
    return next((separator for separator in scores if scores[separator] >= needed), ",")


def _grid(text: str, separator: str) -> pd.DataFrame:
    head = list(islice(_rows(text[:500_000], separator), _SAMPLE_ROWS))
    if len(text) > 1_000_000:
        names = [str(position) for position in range(max(map(len, head)))]
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(text.encode()),
                arrow_csv.ReadOptions(column_names=names),
                arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            ).to_pandas()
        except pa.ArrowInvalid:
            pass  # Ragged lines, such as a title: the slower reader below takes them.
    rows, parts = _rows(text, separator), []
    while chunk := list(islice(rows, 200_000)):
        parts.append(pd.DataFrame(dict(enumerate(zip_longest(*chunk))), dtype="str"))
    grid = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    if rows.line_num > len(grid) and text.count('"') % 2:
        raise csv.Error("a quoted cell never ends")
    return grid
