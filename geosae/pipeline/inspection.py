"""What `geosae check` finds. Each step notes its problem, and the next goes on without it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosae.errors import GeosaeError, collect_warnings, counted, listing, muted
from geosae.inputs.formula import ModelFormula, stray_text
from geosae.io.files.writing import LABELS
from geosae.io.gis.areas import area_ids, match_areas, read_features
from geosae.io.gis.vector import SeveralLayersError
from geosae.io.keys.columns import (
    column_or_index,
    find_column,
    matching_columns,
    name_rows,
    refuse_text,
)
from geosae.io.keys.ids import as_ids, find_ids, require_present, require_unique
from geosae.io.keys.names import named_ids
from geosae.io.keys.periods import order_periods, period_labels
from geosae.io.tables.delimited import SEPARATORS
from geosae.io.tables.layout import HEADER_ROWS
from geosae.io.tables.numbers import is_code_header
from geosae.io.tables.reading import Part
from geosae.io.tables.repeats import dimensions, repeats_advice
from geosae.io.tables.reshaping import PERIOD, dated_columns
from geosae.io.tables.totals import without_totals
from geosae.options.job import Job
from geosae.options.steps import Boundaries
from geosae.pipeline.boundaries import load_areas, on_the_map
from geosae.pipeline.proposal import BLANK, Proposal
from geosae.pipeline.roles import id_on_map, likely_id
from geosae.pipeline.tables import load_parts, load_table, reading_of, with_joined

_MOST_LAYERS = 12


class Inspection:
    def __init__(self, job: Job) -> None:
        self.reading, self.boundaries = reading_of(job), job.part(Boundaries)
        self.time, self.formulas = job["time"], job["formula"] or []
        self.given = dict(job.given)  # with what is guessed
        self.problems: list[str] = []
        self.guesses: list[str] = []
        self.lines: list[str] = []
        self.proposal: Proposal | None = None
        with muted(), collect_warnings() as self.notes, self._noting():
            self.table = self._read()
            for stage in (self._match, self._look_at_columns, self._propose):
                with self._noting():
                    stage()

    def report(self) -> str:
        remarks, proposal = list(dict.fromkeys(map(str, self.notes))), self.proposal
        parts = {
            "Read with these remarks": remarks,
            counted(len(self.problems), "problem"): self.problems,
            "Guesses": self.guesses + (proposal.guesses if proposal else []),
            "Left blank": proposal.blanks if proposal else [],
        }
        blocks = ["\n".join(self.lines)] if self.lines else []
        blocks += [
            "\n- ".join([f"{heading}:", *items]) for heading, items in parts.items() if items
        ]
        if proposal is None:
            return "\n\n".join(blocks)
        if self.problems:
            verdict = "When the problems are solved, run"
        elif proposal.blanks:
            verdict = f"Fill in each {BLANK}, then run"
        elif remarks or parts["Guesses"]:
            verdict = "This was tried up to the fit. Decide on what is noted above, then run"
        else:
            verdict = "No problem was found, and this was tried up to the fit"
        return "\n\n".join([*blocks, f"{verdict}:\n{proposal.text()}"])

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except (GeosaeError, OSError) as error:
            self._note(str(error))
        except Exception as error:  # What was found so far is still of use.
            self._note(f"geosae could not finish this check ({type(error).__name__}: {error}).")

    def _note(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)

    def _guess(self, reason: str, **options: Any) -> None:
        self.guesses.append(reason)
        self.given |= options
        self.time = options.pop("time", self.time)
        self.reading = replace(self.reading, **options)

    def _read(self) -> pd.DataFrame:
        plain = replace(self.reading, id=self.reading.id or [], pivot=None)
        with muted():  # All is said when it is read as a table.
            parts = load_parts(plain, self.time)
        cells = parts[0].cells
        self.lines += map(_described, parts)
        held = []
        with self._noting():
            held = [find_column(cells.columns, key, plain.table.name) for key in plain.id]
        if not held:
            columns = self._id_on_map(cells) or [likely_id(cells)]
            named = " and ".join(columns)
            self._guess(f"The areas' ids are in {named}. If not, give --id.", id=columns)
        if self.time is None and self.reading.stack and self._repeat(parts):
            self._guess("The stacked files are periods, as they have the same areas.", time="year")
        if self.time is None and not self.formulas and _is_by_period(cells):
            self._guess("The periods across the columns become rows.", time="year")
        flags = replace(self.reading, join=None)
        for attempt in (flags, replace(flags, decimal=".", recode=None)):
            with self._noting():
                return load_table(attempt, time=self.time)
        self.time = None
        ids = as_ids(column_or_index(cells, flags.id[0]))
        return cells.set_axis(ids).drop(columns=matching_columns(cells, flags.id[0]))

    def _repeat(self, parts: list[Part]) -> bool:
        """Whether the files list mostly the same areas."""
        ids = pd.concat(
            column_or_index(own.cells, self.reading.id[0]).drop_duplicates() for own in parts
        )
        return bool(ids.duplicated(keep=False).mean() > 0.5)

    def _id_on_map(self, cells: pd.DataFrame) -> list[str]:
        """The table's columns that match the map; of several layers, the one that fits best."""
        flags = self.boundaries
        try:
            return id_on_map(cells, _attributes(flags))[0]
        except SeveralLayersError as error:
            found = {}
            for layer in error.layers[:_MOST_LAYERS]:
                with suppress(GeosaeError):
                    found[layer] = id_on_map(cells, _attributes(replace(flags, layer=layer)))
        except GeosaeError:  # It is told when the map is matched.
            return []
        best = max(found, key=lambda layer: found[layer][1], default=None)
        if best is None or not found[best][0]:
            return []
        self.boundaries, self.given["layer"] = replace(flags, layer=best), best
        self.guesses.append(f"The map's layer is {best}. If not, give --layer.")
        return found[best][0]

    def _match(self) -> None:
        areas = None
        with self._noting():
            areas = load_areas(self.boundaries, self.table, self.reading.id)
        with self._noting():
            self._settle_repeats()
        flags = self.reading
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
        with self._noting():
            hint = " Survey records go to geosae direct, and several periods need --time."
            require_unique(self._row_keys(), "the table", hint)
        ids, names = named_ids(table)
        self.lines.append(
            f"Ids in {ids.name or table.index.name}: {counted(len(ids), 'area')}: {listing(ids, 4)}"
        )
        if self.time is not None:
            with self._noting():
                labels = period_labels(order_periods(column_or_index(table, self.time).dropna())[1])
                self.lines.append(f"Periods in {self.time}, first to last: {listing(labels, 30)}")
        elif dated_columns(table):
            self.lines.append("Periods lie across the columns; --time year turns them into rows.")
        if areas is not None:
            self._match_map(areas, ids, names)

    def _row_keys(self) -> pd.Index:
        if self.time is None:
            return self.table.index
        return self.table.index + " " + as_ids(column_or_index(self.table, self.time))

    def _settle_repeats(self) -> None:
        """Where an area has several rows: keep their periods, and choose among the rest."""
        table = self.table[self.table.index != ""]
        keys = self._row_keys()[self.table.index != ""].to_numpy()
        found = dimensions(table, keys)
        if not found:
            return
        period = next((own for own in found if own.is_period and self.time is None), None)
        others = [own for own in found if own is not period]
        if others:
            self.guesses.append(
                f"An area has several rows.{repeats_advice(table, keys, self.time is not None)}"
            )
            chosen = [own.condition for own in others]
            where = [*(self.reading.where or ()), *chosen]
            self._guess(f"The rows meant are those with {listing(chosen)}.", where=where)
        if period:
            self._guess(f"The periods are in {period.column}.", time=str(period.column))
        self.table = load_table(replace(self.reading, join=None), time=self.time)

    def _match_map(self, areas: gpd.GeoDataFrame, ids: pd.Index, names: pd.DataFrame) -> None:
        known = area_ids(areas)
        places = find_ids(ids, known)[0]
        unused = ~np.isin(np.arange(len(known)), places)
        line = (
            f"{(places >= 0).sum():,} of {len(ids):,} ids match column {known.name!r} of the map."
        )
        if unused.any():
            line += f" The map's other areas: {name_rows(unused, known)}."
        self.lines.append(line)
        is_most = not unused.any() or (places >= 0).mean() > 0.9
        if (places < 0).any() and is_most and "unmatched" not in self.given:
            with self._noting():
                match_areas(ids, names, areas)
            self.given["unmatched"] = "drop"
            self.guesses.append(
                "--unmatched drop leaves out the table's areas that the map lacks: "
                f"{name_rows(places < 0, ids)}."
            )
        if self.given.get("unmatched") == "drop":
            self.table = on_the_map(self.table, areas)
            ids, names = named_ids(self.table)
        match_areas(ids, names, areas)

    def _propose(self) -> None:
        self.proposal = Proposal(self.given, self.table)
        if not self.problems and not self.proposal.blanks and (problem := self.proposal.tried()):
            self._note(problem)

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
                form = ".6g" if column.abs().max() < 10_000 else ",.6g"  # A year has no comma.
                kind = f"numbers, {column.min():{form}} to {column.max():{form}}"
            else:
                cells = column.dropna().astype("str")
                kind = f"text, {cells.nunique():,} different: {listing(cells.unique(), 3)}"
                are_codes = cells.str.fullmatch(r"\d[\d.]*").all() or is_code_header(name)
                stray = None if are_codes or name == self.time else stray_text(cells)
                if stray is not None:
                    kind = "numbers among text"
                    with self._noting():
                        refuse_text(cells, stray & (name in used or not self.formulas), cells.index)
            blank = column.isna().to_numpy()
            missing = f"; missing for {name_rows(blank, table.index)}" * bool(blank.any())
            self.lines.append(
                f"  {name!s:{width}}  {kind}{missing}"
                + f"  [{labels.get(name)}]" * (name in labels)
            )


def _attributes(flags: Boundaries) -> pd.DataFrame:
    if flags.areas is None:
        return pd.DataFrame()
    with muted():
        features = read_features(flags.areas, flags.layer, flags.crs, None, None, flags.areas_where)
    return pd.DataFrame(features.drop(columns=features.geometry.name))


def _is_by_period(cells: pd.DataFrame) -> bool:
    """Whether most columns are periods, or some are nothing else."""
    with muted():
        dated = [name for own in dated_columns(cells).values() for name in own.values()]
    is_bare = any(re.fullmatch(PERIOD, str(name)) for name in dated)
    return not matching_columns(cells.columns, "year") and (
        is_bare or len(dated) > cells.shape[1] / 2
    )


def _described(part: Part) -> str:
    cells = part.cells
    facts = [f"{part.file.name}: {counted(len(cells), 'row')}, {counted(cells.shape[1], 'column')}"]
    if part.separator in SEPARATORS:
        facts.append(f"separated by {SEPARATORS[part.separator]}s")
    if rows := cells.attrs.get(HEADER_ROWS):
        facts.append(f"header in row {listing(rows)}")
    return "; ".join(facts)
