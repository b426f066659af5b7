"""What `geosae check` finds. Each step notes its problem, and the next goes on without it."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from geosae.errors import GeosaeError, collect_warnings, counted, listing, muted
from geosae.inputs.formula import ModelFormula, stray_text
from geosae.inputs.sampling_errors import kinds_named
from geosae.io.files.archives import existing_file
from geosae.io.files.writing import LABELS
from geosae.io.gis.areas import area_ids, match_areas
from geosae.io.keys.columns import column_or_index, matching_columns, name_rows, refuse_text
from geosae.io.keys.ids import as_ids, find_ids, require_present, require_unique
from geosae.io.keys.names import named_ids
from geosae.io.keys.periods import order_periods, period_labels
from geosae.io.tables.layout import HEADER_ROWS
from geosae.io.tables.numbers import is_figure
from geosae.io.tables.reading import read_cells
from geosae.io.tables.reshaping import dated_columns
from geosae.io.tables.totals import without_totals
from geosae.options.job import Job
from geosae.options.shared import LeftOut
from geosae.options.steps import Boundaries, Table
from geosae.pipeline.boundaries import load_areas, on_the_map
from geosae.pipeline.tables import load_table, with_joined

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class Inspection:
    def __init__(self, job: Job) -> None:
        self.reading, self.boundaries = job.part(Table), job.part(Boundaries)
        self.time, self.formulas = job["time"], job["formula"] or []
        self.left_out = job.part(LeftOut)
        self.problems: list[str] = []
        self.lines: list[str] = []
        self.advice: list[str] = []  # flags for the command
        with muted(), collect_warnings() as self.notes:
            self.table = self._read()
            self._match()
            self._look_at_columns()

    def report(self) -> str:
        parts = {
            "Read with these remarks": list(dict.fromkeys(map(str, self.notes))),
            counted(len(self.problems), "problem"): self.problems,
        }
        blocks = ["\n".join(self.lines)]
        blocks += [
            "\n- ".join([f"{heading}:", *items]) for heading, items in parts.items() if items
        ]
        verdict = (
            "When they are solved" if self.problems else "No problem was found. Check the formula"
        )
        return "\n\n".join([*blocks, f"{verdict}, then fit it with:\n{self._command()}"])

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except GeosaeError as error:
            self.problems.append(str(error))

    def _read(self) -> pd.DataFrame:
        flags, file = self.reading, existing_file(self.reading.table)
        cells, separator = read_cells(
            file, flags.id[0] if flags.id else None, flags.sheet, flags.encoding
        )
        facts = [f"{file.name}: {counted(len(cells), 'row')}, {counted(cells.shape[1], 'column')}"]
        facts += [f"separated by {_SEPARATORS.get(separator, separator)}"] if separator else []
        facts += [
            f"header in row {listing(rows)}" for rows in [cells.attrs.get(HEADER_ROWS)] if rows
        ]
        self.lines.append("; ".join(facts))
        if flags.id and not all(matching_columns(cells.columns, key) for key in flags.id):
            with self._noting():
                load_table(flags)
            flags = replace(flags, id=flags.id if not self.problems else [])
        flags = self.reading = flags if flags.id else replace(flags, id=[_likely_id(cells)])
        for attempt in (flags, replace(flags, decimal=".", recode=None)):
            with self._noting():
                return load_table(replace(attempt, join=None), time=self.time)
        self.problems, self.time = list(dict.fromkeys(self.problems)), None
        return cells.set_axis(as_ids(column_or_index(cells, flags.id[0]))).drop(
            columns=matching_columns(cells, flags.id[0])
        )

    def _match(self) -> None:
        flags, areas = self.reading, None
        with self._noting():
            areas = load_areas(self.boundaries, self.table, flags.id)
        if flags.totals == "drop":
            self.table = without_totals(
                self.table, flags.table.name, None if areas is None else area_ids(areas)
            )
        with self._noting():
            require_present(self.table.index, "the table")
        table = self.table = self.table[self.table.index != ""]
        for file in flags.join or ():
            with self._noting():
                table = self.table = with_joined(table, replace(flags, join=[file]), (), self.time)
        if self.time is None and table.index.has_duplicates:
            self.time = next(
                (name for name in table if re.search("(?i)year|tahun|time|period", str(name))), None
            )
        with self._noting():
            periods = "" if self.time is None else " " + as_ids(column_or_index(table, self.time))
            hint = " Survey records go to geosae direct, and several periods need --time."
            require_unique(table.index + periods, "the table", hint)
        ids, names = named_ids(table)
        self.lines.append(
            f"Ids in {ids.name or table.index.name}: {counted(len(ids), 'area')}: {listing(ids, 4)}"
        )
        if self.time is not None:
            with self._noting():
                labels = period_labels(order_periods(column_or_index(table, self.time).dropna())[1])
                self.lines.append(f"Periods in {self.time}, first to last: {listing(labels, 30)}")
        if self.time is None and dated_columns(table):
            self.lines.append("Years lie across the columns; --time year turns them into rows.")
        if areas is not None:
            known = area_ids(areas)
            places = find_ids(ids, known)[0]
            unused = ~np.isin(np.arange(len(known)), places)
            self.lines.append(
                f"{(places >= 0).sum():,} of {len(ids):,} ids match column {known.name!r} of the "
                "map." + f" The map's other areas: {name_rows(unused, known)}." * bool(unused.any())
            )
            self.advice += ["--areas", str(self.boundaries.areas)]
            self.advice += [
                word for key in self.boundaries.areas_id or () for word in ("--areas-id", key)
            ]
            if self.left_out.unmatched == "drop":
                ids, names = named_ids(on_the_map(table, areas))
                self.advice += ["--unmatched", "drop"]
            with self._noting():
                match_areas(ids, names, areas)

    def _look_at_columns(self) -> None:
        table, labels, used = self.table, self.table.attrs.get(LABELS, {}), list(self.table.columns)
        if self.formulas:
            used = []
            for text in self.formulas:
                with self._noting():
                    formula = ModelFormula(text, table)
                    used += formula.response_columns + formula.covariate_columns
        width = min(30, max((len(str(name)) for name in table.columns), default=0))
        self.lines.append("")
        for name, column in table.items():
            if pd.api.types.is_numeric_dtype(column):
                kind = f"numbers, {column.min():,.6g} to {column.max():,.6g}"
            else:
                cells = column.dropna().astype("str")
                kind = f"text, {cells.nunique():,} different: {listing(cells.unique(), 3)}"
                if (stray := stray_text(cells)) is not None and name != self.time:
                    kind = "numbers among text"
                    with self._noting():
                        refuse_text(cells, stray & (name in used or not self.formulas), cells.index)
            blank = column.isna().to_numpy()
            missing = f"; missing for {name_rows(blank, table.index)}" * bool(blank.any())
            self.lines.append(
                f"  {name!s:{width}}  {kind}{missing}"
                + f"  [{labels.get(name)}]" * (name in labels)
            )

    def _command(self) -> str:
        flags, table = self.reading, self.table
        figures = [
            str(name)
            for name, column in table.items()
            if name != self.time
            and column.nunique() > 1
            and column.dropna().head(50).astype("str").map(is_figure).mean() > 0.5
            and not re.search(r"(?i)(^|_)(id|kode|code|fips)($|_)", str(name))
        ]
        errors = {name: kinds[0] for name in figures if (kinds := kinds_named(name, ""))}
        plain = [name for name in figures if name not in errors] or ["y"]
        error = next(iter(errors), None)
        earlier = (
            [name for name in plain if error and figures.index(name) < figures.index(error)]
            if figures
            else []
        )
        response = next(
            (name for name in plain if error and error.startswith(name)), (earlier[-1:] or plain)[0]
        )
        covariates = [name for name in plain if name != response and name not in ("n", "clusters")][
            :3
        ]
        terms = [name if name.isidentifier() else f"`{name}`" for name in (response, *covariates)]
        words = ["geosae", "fh" if error else "panel", str(flags.table)]
        given = {
            "id": flags.id,
            "join": flags.join,
            "formula": self.formulas or [f"{terms[0]} ~ {' + '.join(terms[1:]) or 1}"],
        }
        single = {key: getattr(flags, key) for key in ("sheet", "decimal", "encoding", "recode")}
        single |= {"time": self.time, "layer": self.boundaries.layer, "crs": self.boundaries.crs}
        given |= {key: [value] for key, value in single.items() if value}
        words += [
            word
            for key, values in given.items()
            for value in values or ()
            for word in (f"--{key}", str(value))
        ]
        if error:
            words += [
                f"--{errors[error]}",
                error,
                *["--confidence", "90"] * (errors[error] == "moe"),
            ]
        elif self.boundaries.areas is None:
            words += ["--model", "none"]
        wanted = table.filter(covariates if error else [response, *covariates])
        if self.left_out.incomplete == "drop" or wanted.isna().any(axis=None):
            words += ["--incomplete", "drop"]
        return shlex.join([*words, *self.advice, "--out", "results"])


def _likely_id(cells: pd.DataFrame) -> str:
    """The first column that is named like an id, or else that tells the rows apart."""
    whole = [
        name
        for name, column in cells.items()
        if not as_ids(column.astype("str")).str.fullmatch(r"-?\d*[.,]\d+").any()
    ]
    named = [
        name
        for name in whole
        if re.search(r"(?i)(^|[\W_])(id|geo\w*|kode|code|fips)($|[\W_])", str(name))
    ]
    distinct = [
        name for name in whole if cells[name].nunique() > len(cells) / 2 and name != "column_1"
    ]
    return str([*named, *distinct, *cells.columns][0])
