"""The folder that a fitting command writes, all at once or not at all."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosae.cli import options as o
from geosae.cli.pictures import column_labels, on_areas, save_maps, view_of
from geosae.cli.running import command_line
from geosae.diagnostics.table import run_checks, verdict_table, weights_for
from geosae.errors import DataWarning, GeosaeWarning, InputError, check_choice, listing, muted, warn
from geosae.io.files.staging import check_folder, check_targets, staged
from geosae.io.files.writing import file_stems, write_csv
from geosae.io.gis.areas import dissolved, match_areas
from geosae.io.keys.names import named_ids
from geosae.layers.exporting import amended_by, check_export, outdated_by, write_result
from geosae.layers.layer import Layer, join
from geosae.plots.canvas import save_picture
from geosae.plots.layout import View, outlines_of
from geosae.plots.maps import MapOptions
from geosae.plots.outlines import Outlines
from geosae.plots.over_time import MOST_TRENDS, draw_trends
from geosae.progress import step
from geosae.questions.answers import Answers
from geosae.report.page import Remarks, render
from geosae.report.rows import area_names
from geosae.results.figures import Figures
from geosae.results.plain import figures_of
from geosae.results.result import Result
from geosae.version import __version__
from geosae.weights.contiguity import queen
from geosae.wording import Language

FIT_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "libpysal", "formulaic")


@dataclass
class Destination:
    """Where and how results are written. Making one checks it, before any time is spent."""

    flags: o.Output
    inputs: Sequence[Path | str | None]
    has_map: bool
    note: str | None = None
    demo: bool = False
    view: View = View()

    def __post_init__(self) -> None:
        self.language, self.labels = Language(self.flags.lang), column_labels(self.flags)
        self.inputs = [*self.inputs, self.flags.outline]
        for kind in self.flags.export or ():
            check_choice("--export", kind, ("gpkg", "shp", "geojson", "parquet", "xlsx"))
            if kind != "xlsx" and not self.has_map:
                raise InputError(f"--export {kind} needs the boundaries: add --areas FILE.")
        if self.folder.is_file():
            raise InputError(f"--out {self.folder} is a file; it must name a folder.")
        check_folder(self.folder)
        fixed = [self.folder / name for name in ("estimates.csv", "fit.json", "report.html")]
        # With --overwrite, every earlier output is looked at, in case another program holds it.
        earlier = [self.folder / name for name in self._earlier() if self.flags.overwrite]
        check_targets([*fixed, *self.exports], self.inputs, self.flags.overwrite)
        check_targets(earlier, (), True)

    @property
    def folder(self) -> Path:
        return self.flags.out.expanduser()

    @property
    def blank_unreliable(self) -> bool:
        return getattr(self.flags, "blank_unreliable", False)

    @property
    def exports(self) -> list[Path]:
        """A Shapefile is last, as its style must know of the others."""
        kinds = dict.fromkeys(["gpkg"] * self.has_map + list(self.flags.export or ()))
        return [self.folder / f"estimates.{kind}" for kind in sorted(kinds, key="shp".__eq__)]

    def rehearse(
        self, table: pd.DataFrame, areas: gpd.GeoDataFrame | None, fields: int, whole: bool = True
    ) -> None:
        """Refuse now what would fail after the fit, whose layer will have so many `fields`.

        `whole` says that every row of the table will be in it.
        """
        for file in self.exports:
            check_export(file.suffix, areas, len(table), fields)
        if areas is None:
            return
        self.view = view_of(self.flags, areas, table)
        if (self.view.projection, self.view.extent) != ("auto", "auto"):
            outlines_of(areas, replace(self.view, outline=None))
        if whole:
            with muted():
                match_areas(*named_ids(table), areas)

    def write(
        self,
        fit: Result,
        areas: gpd.GeoDataFrame | None,
        warnings: list[GeosaeWarning],
        answers: Answers | None = None,
    ) -> None:
        """Write everything, then say what needs a look and where the files are."""
        shown, answers = figures_of(fit, "The output"), answers or Answers()
        if self.blank_unreliable:
            answers = answers.without_unreliable(shown)
        shown = answers.beside(shown).labelled(self.labels, self.flags.lang)
        shown = shown.without_unreliable() if self.blank_unreliable else shown
        earlier, drawing = self._earlier(), None
        if areas is not None:
            with step("Preparing the map"):
                layer = join(shown, areas)
                drawing = layer, outlines_of(areas, self.view, layer.has_data())
        with step("Checking the fit"):
            checks = run_checks(fit, _weights_for_checks(fit, areas))
        outdated = [name for file in self.exports for name in outdated_by(file)]
        amended = [name for file in self.exports for name in amended_by(file)]
        with staged(self.folder, self.inputs, self.flags.overwrite, outdated, amended) as scratch:
            self._write_estimates(shown, drawing, scratch)
            regions = self._write_answers(answers, shown, areas, scratch)
            distinct = list({str(warning): warning for warning in warnings}.values())
            flags = self.flags
            remarks = Remarks(
                distinct,
                flags.unit,
                self.note,
                flags.source,
                self.blank_unreliable,
                command_line(),
                regions,
            )
            with step("Writing the report"):
                page = render(fit, shown, drawing, checks, self.language, remarks)
                (scratch / "report.html").write_text(page, "utf-8")
            written = sorted([*(file.name for file in scratch.iterdir()), "fit.json"])
            record = _record(fit, distinct) | {
                "note": self.note,
                "demo": self.demo,
                "outputs": written,
            }
            (scratch / "fit.json").write_text(
                json.dumps(_plain(record), indent=1, ensure_ascii=False) + "\n", "utf-8"
            )
        stale = [name for name in earlier if name not in written and (self.folder / name).exists()]
        if stale:
            warn(
                DataWarning,
                "These files are left from an earlier fit and do not show this one: "
                f"{listing(stale)}.",
            )
        verdicts = verdict_table(checks, Language("en"))
        if problems := verdicts.loc[verdicts["problem"], "test"].unique().tolist():
            print(f"\nDiagnostics to look at in the report: {listing(problems, 6, '; ')}.")
        print(f"\nWrote to {self.folder}: {listing(written, 20)}")
        print(f"Open {self.folder / 'report.html'} first.")

    def _earlier(self) -> list[str]:
        return [str(name) for name in saved_fit(self.folder).get("outputs", [])]

    def _map_options(self, figures: Figures) -> MapOptions:
        flags, hatched = self.flags, bool(figures.thresholds)
        return MapOptions(
            unit=flags.unit, hatch_unreliable=hatched, source=flags.source, lang=flags.lang
        )

    def _write_estimates(
        self, shown: Figures, drawing: tuple[Layer, Outlines] | None, scratch: Path
    ) -> None:
        layer = drawing[0] if drawing else None
        over_time = len(shown.periods) > 1 and bool(shown.thresholds)
        with step("Writing the tables and layers"):
            write_result(shown, None, self.folder / "estimates.csv", scratch)
            for file in self.exports:
                write_result(shown, layer, file, scratch)
            if layer and over_time:
                write_result(shown, layer, self.folder / "estimates_by_period.gpkg", scratch, True)
        if drawing:
            save_maps(*drawing, scratch, self._map_options(shown))
        if over_time and len(shown.provenance.ids) <= MOST_TRENDS:
            [response], names = shown.responses, area_names(shown, layer)
            axes = draw_trends(shown, response, None, self.language, names, show=False)
            save_picture(axes[0], scratch / f"{file_stems([response])[0]}_trends.png")

    def _write_answers(
        self, answers: Answers, shown: Figures, areas: gpd.GeoDataFrame | None, scratch: Path
    ) -> Figures | None:
        """Those that have rows of their own. Returns the regions' figures."""
        if answers.change is not None:
            write_csv(answers.change, scratch / "change.csv")
        if answers.regions is None or answers.members is None:
            return None
        regions = figures_of(answers.regions, "--aggregate", self.blank_unreliable)
        regions = replace(
            regions, provenance=replace(regions.provenance, labels=shown.provenance.labels)
        )
        write_result(regions, None, self.folder / "regions.csv", scratch)
        if areas is not None:
            shapes = dissolved(areas, on_areas(answers.members, areas).to_numpy())
            layer = join(regions, shapes)
            write_result(regions, layer, self.folder / "regions.gpkg", scratch)
            outlines = outlines_of(shapes, replace(self.view, outline=None))
            save_maps(
                layer,
                outlines,
                scratch,
                self._map_options(regions),
                ["estimate"],
                prefix="regions_",
            )
        return regions


def _weights_for_checks(fit: Result, areas: gpd.GeoDataFrame | None) -> Any:
    """Queen weights for a fit that has none, so that Moran's I can say if they would help."""
    if areas is None or fit.provenance.weights is not None:
        return None
    try:
        with muted():
            return weights_for(fit, queen(areas))
    except InputError:  # No area has a neighbour.
        return None


def saved_fit(folder: Path) -> dict[str, Any]:
    """The fit.json that an earlier run left in a folder, or nothing."""
    try:
        record = json.loads((folder / "fit.json").read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _record(fit: Result, warnings: list[GeosaeWarning]) -> dict[str, Any]:
    versions = {"geosae": __version__} | {name: version(name) for name in _LIBRARIES}
    return {
        "format": FIT_FORMAT,
        "model": fit.title,
        "command": command_line(),
        "options": fit.options,
        **fit.record(),
        "warnings": [str(warning) for warning in warnings],
        "versions": versions,
    }


def _plain(value: Any) -> Any:
    """What strict JSON can hold: tables as lists of rows, and null for NaN."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def print_summary(fit: Result) -> None:
    """The summary without its warnings, which were printed as they arose."""
    print(replace(fit, warnings=()).summary())
