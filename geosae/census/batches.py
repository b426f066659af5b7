"""A census in batches of the columns needed, from a table, a Parquet file or a large CSV file."""

import codecs
import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv
from pyarrow import dataset

from geosae.census.spool import Spool
from geosae.census.values import as_floats
from geosae.errors import InputError, muted, withholding
from geosae.io.files.archives import existing_file
from geosae.io.keys.columns import find_column, matching_columns, refuse_rows, require_table
from geosae.io.keys.composite import joined_ids
from geosae.io.keys.ids import as_ids, group_ids, id_key
from geosae.io.tables.delimited import find_separator
from geosae.io.tables.numbers import BLANKS, convert_columns
from geosae.io.tables.reading import interpret, read_cells
from geosae.linalg.blocks import Array

BATCH_ROWS = 250_000
# Smaller text files are read whole, in any layout that `read_table` knows.
WHOLE_BYTES = 2**24


class Census:
    """`text` names the columns that must stay text; the first is the area's.

    If the area's code has several `parts`, it is known by their names, joined by _.
    """

    def __init__(
        self,
        source: Any,
        text: list[str],
        decimal: str | None = None,
        encoding: str | None = None,
        parts: Sequence[str] = (),
    ) -> None:
        self.file = None if isinstance(source, pd.DataFrame) else _file(source)
        self.rows: int | None = None
        self._text, self._decimal, self._encoding = text, decimal, encoding
        self._parts = list(parts) if len(parts) > 1 else []
        self._amendments: pd.DataFrame | None = None  # by own id: the id to use, and more columns
        self._wanted: pd.Index | None = None
        self._expected: list[str] = []  # Copies share these two.
        self._spools: list[Spool] = []
        self._table, self._parquet, file = None, None, self.file
        if file is None:
            require_table(source, "census")
            self._table = (
                source if matching_columns(source.columns, text[0]) else source.reset_index()
            )
        elif file.is_dir() or file.suffix.lower() in (".parquet", ".pq"):
            with self._reading():
                self._parquet = dataset.dataset(file, format="parquet", partitioning="hive")
                self.columns, self.rows = self._parquet.schema.names, self._parquet.count_rows()
        elif re.search(
            r"(?i)\.(csv|tsv|txt)(\.gz)?$", file.name
        ) and file.stat().st_size > WHOLE_BYTES / (5 if file.suffix == ".gz" else 1):
            with self._reading():
                self._read_head(file)
        else:
            with withholding("--sheet"):
                cells, separator = read_cells(file, text[0], None, encoding)
            held = [name for name in text if matching_columns(cells.columns, name)]
            self._table = interpret(cells, separator, file, [], decimal, held, None)
        if self._table is not None:
            self.columns, self.rows = list(self._table.columns), len(self._table)

    def expect(self, names: Iterable[Any]) -> None:
        """Declare the columns that later passes will want, so that text is parsed only once."""
        if self._table is None and self._parquet is None:
            for name in [*(self._parts or self._text[:1]), *names]:
                self._expected += matching_columns(self._header, name)

    def amended(self, own_ids: pd.Index, ids: pd.Index, further: pd.DataFrame) -> "Census":
        """A copy whose areas have these `ids` and `further` columns, in the order of `own_ids`."""
        amended = copy(self)
        amended._amendments = further.set_axis(own_ids)
        amended._amendments.insert(0, "", ids)
        amended.columns = [*self.columns, *further.columns]
        return amended

    def within(self, ids: pd.Index) -> "Census":
        """A copy without the rows of other areas."""
        part = copy(self)
        part._wanted = ids
        return part

    def batches(self, names: list[Any]) -> Iterator[pd.DataFrame]:
        """With the columns under these names, however the file spells them. The area's is first."""
        area, *others = dict.fromkeys(names)
        parts = [find_column(self.columns, name, "the census") for name in self._parts or [area]]
        own = [find_column(self.columns, name, "the census") for name in others]
        added = [] if self._amendments is None else list(self._amendments)
        stored = [name for name in dict.fromkeys(parts + own) if name not in added]
        with self._reading():
            for batch in filter(len, self._batches(stored)):
                ids = joined_ids(batch[parts]) if self._parts else batch[parts[0]]
                if self._amendments is not None:
                    places = _places(ids, self._amendments.index)
                    rows = self._amendments.reset_index(drop=True).reindex(places)
                    batch = pd.concat([batch, rows.set_axis(batch.index)], axis=1)
                    ids = batch[""]
                found = batch[own].set_axis(others, axis=1)
                found.insert(0, area, ids)
                if self._wanted is not None:
                    found = found[(_places(ids, self._wanted) >= 0) | (as_ids(ids) == "")]
                if len(found):
                    yield found

    def by_area(
        self, area: str, names: list[str], size: str | None, count: str | None = None
    ) -> pd.DataFrame:
        """Each area's value of those `names` that the census has and, last, its population.

        A row stands for `count` households of `size` persons.
        """
        factors = list(filter(None, [size, count]))
        held = [
            name
            for name in dict.fromkeys(names)
            if matching_columns(self.columns, name) and name not in factors
        ]
        parts = []
        for batch in self.batches([area, *held, *factors]):
            people = math.prod(as_floats(batch[name]) for name in factors)
            keys = batch[list(dict.fromkeys([area, *held]))].assign(_people=people)
            parts.append(keys.groupby(list(keys.columns[:-1]), dropna=False, as_index=False).sum())
        if not parts:
            raise InputError("The census has no rows.")
        table = pd.concat(parts)
        table = table[as_ids(table[area]) != ""]
        codes, ids = group_ids(table[area], "the census")
        grouped = table.drop(columns=area).groupby(codes)
        for name in set(held) - {area}:
            refuse_rows(
                grouped[name].nunique().to_numpy() > 1,
                ids,
                f"In the census, {name!r} has several values",
            )
        found = grouped.first().assign(_people=grouped["_people"].sum())
        return found.rename(columns={"_people": size or "_people"}).set_axis(ids.rename(area))

    def _batches(self, columns: list[Any]) -> Iterator[pd.DataFrame]:
        if self._table is not None:
            for start in range(0, len(self._table), BATCH_ROWS):
                yield self._table.iloc[start : start + BATCH_ROWS][columns]
        elif self._parquet is not None:
            options = {"batch_size": BATCH_ROWS, "batch_readahead": 1, "fragment_readahead": 1}
            for batch in self._parquet.to_batches(columns=columns, **options):
                yield batch.to_pandas(ignore_metadata=True)
        else:
            yield from self._text_batches(columns)

    def _read_head(self, file: Path) -> None:
        with pa.input_stream(file) as stream:
            start = stream.read(2**18)
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            self._encoding = self._encoding or "utf-16"
        elif self._encoding is None and not start.isascii():
            self._encoding = (
                "utf-8" if "\ufffd" not in start[:-4].decode(errors="replace")[:-1] else "cp1252"
            )
        text = (
            start.decode(self._encoding or "utf-8", "ignore").lstrip("\ufeff").rpartition("\n")[0]
        )
        self._separator = find_separator(text)
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(text.split("\n")[:100], delimiter=self._separator)
        ]
        self._skipped = 1 + next(
            (at for at, row in enumerate(rows) if matching_columns(row, self._text[0])), 0
        )
        self.columns = self._header = rows[self._skipped - 1]
        # Settled once, so that no batch reads a number otherwise than another.
        commas = self._separator != "," and re.search(r"\d,(\d{1,2}|\d{4,})(?!\d)", text)
        points = self._separator == "," or re.search(r"\d\.(\d{1,2}|\d{4,})(?!\d)", text)
        if self._decimal is None and bool(commas) == bool(points) and re.search(r"\d[.,]\d", text):
            raise InputError(
                f"The decimal mark of {file.name} is ambiguous. Set it with --decimal."
            )
        self._decimal = self._decimal or ("," if commas else ".")

    def _text_batches(self, columns: list[Any]) -> Iterator[pd.DataFrame]:
        assert self.file is not None
        text = [own for name in self._text for own in matching_columns(columns, name)]
        text = list(dict.fromkeys(text))
        if self._expected and not (self._spools and {*columns} <= {*self._spools[0].columns}):
            kept = list(dict.fromkeys(self._expected + columns))
            self._spools[:] = [Spool(kept, self._parsed(kept))]
        for batch in self._spools[0].batches(columns) if self._spools else self._parsed(columns):
            cells = batch.to_pandas()
            cells[text] = cells[text].mask(cells[text].isin(BLANKS))
            with muted():  # A marked value is missing, and is reported as that.
                numbers = convert_columns(
                    cells, text, self._decimal, self._separator, self.file.name
                )
            yield numbers

    def _parsed(self, columns: list[Any]) -> Iterator[pa.Table]:
        reader = arrow_csv.open_csv(
            pa.input_stream(self.file),
            arrow_csv.ReadOptions(
                column_names=self._header,
                skip_rows=self._skipped,
                block_size=max(BATCH_ROWS * 64, 2**12),
                encoding=self._encoding or "utf8",
            ),
            arrow_csv.ParseOptions(delimiter=self._separator),
            arrow_csv.ConvertOptions(
                include_columns=columns, column_types=dict.fromkeys(columns, pa.large_string())
            ),
        )
        return (pa.Table.from_batches([batch]) for batch in reader)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (
            pa.ArrowInvalid,
            pa.ArrowNotImplementedError,
            UnicodeError,
            LookupError,
            csv.Error,
        ) as error:
            # The reader's message may quote a household's line.
            reason = re.split(r": |\n", str(error).removeprefix("CSV parse error: "))[0]
            raise InputError(
                f"The census cannot be read: {reason}. Look at its layout and encoding."
            ) from None


def _places(ids: Any, known: pd.Index) -> Array:
    """Each row's position among the `known` areas, in any case or spacing; -1 if it has none."""
    codes, distinct = pd.factorize(as_ids(ids))
    places = known.get_indexer(distinct)
    by_key = {id_key(text): at for at, text in enumerate(known.tolist())}
    for at in np.flatnonzero(places < 0):
        places[at] = by_key.get(id_key(distinct[at]), -1)
    return places[codes]


def _file(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"`census` must be a DataFrame or a path, not {type(source).__name__}.")
    return existing_file(source)
