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
from geosae.cli.running import command_line
from geosae.diagnostics.table import run_checks, verdict_table, weights_for
from geosae.errors import DataWarning, GeosaeWarning, InputError, check_choice, listing, muted, warn
from geosae.io.writing import check_targets, file_stems, staged
from geosae.layers.exporting import outdated_by, write_result
from geosae.layers.layer import Layer, join
from geosae.modelling.plain import figures_of
from geosae.modelling.result import Result
from geosae.plots.canvas import save_picture
from geosae.plots.maps import MapOptions, draw_maps
from geosae.plots.outlines import Outlines, outlines_of
from geosae.progress import step
from geosae.report.page import render
from geosae.version import __version__
from geosae.weights.contiguity import queen
from geosae.wording import Language

FIT_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "libpysal", "formulaic")
_LABELLED_AREAS = 60


@dataclass(frozen=True)
class Destination:
    """Where and how results are written. Making one checks it, before any time is spent."""

    flags: o.Output
    inputs: Sequence[Path | str | None]
    has_map: bool
    note: str | None = None
    demo: bool = False

    def __post_init__(self) -> None:
        Language(self.flags.lang)
        for kind in self.flags.export or ():
            check_choice("--export", kind, ("gpkg", "shp", "geojson", "parquet", "xlsx"))
            if kind != "xlsx" and not self.has_map:
                raise InputError(f"--export {kind} needs the boundaries: add --areas FILE.")
        if self.folder.is_file():
            raise InputError(f"--out {self.folder} is a file; it must name a folder.")
        fixed = [self.folder / name for name in ("estimates.csv", "fit.json", "report.html")]
        check_targets([*fixed, *self.exports], self.inputs, self.flags.overwrite)

    @property
    def folder(self) -> Path:
        return self.flags.out

    @property
    def blank_unreliable(self) -> bool:
        return getattr(self.flags, "blank_unreliable", False)

    @property
    def exports(self) -> list[Path]:
        kinds = dict.fromkeys(["gpkg"] * self.has_map + list(self.flags.export or ()))
        return [self.folder / f"estimates.{kind}" for kind in kinds]

    def write(
        self,
        fit: Result,
        areas: gpd.GeoDataFrame | None,
        warnings: list[GeosaeWarning],
    ) -> None:
        """Write everything, then say what needs a look and where the files are."""
        shown = figures_of(fit, "The output", self.blank_unreliable)
        language, earlier = Language(self.flags.lang), saved_fit(self.folder).get("outputs", [])
        with step("Preparing the map"):
            drawing = None if areas is None else (join(shown, areas), outlines_of(areas))
        with step("Checking the fit"):
            checks = run_checks(fit, _weights_for_checks(fit, areas))
        distinct = list({str(warning): warning for warning in warnings}.values())
        outdated = [name for file in self.exports for name in outdated_by(file)]
        with staged(self.folder, self.inputs, self.flags.overwrite, outdated) as scratch:
            with step("Writing the tables and layers"):
                write_result(shown, None, self.folder / "estimates.csv", scratch)
                for file in self.exports:
                    write_result(shown, drawing[0] if drawing else None, file, scratch)
            if drawing:
                save_maps(
                    *drawing,
                    scratch,
                    MapOptions(unit=self.flags.unit, hatch_unreliable=bool(shown.thresholds)),
                )
            with step("Writing the report"):
                page = render(
                    fit,
                    shown,
                    drawing,
                    checks,
                    language,
                    distinct,
                    self.flags.unit,
                    self.note,
                    self.blank_unreliable,
                    command_line(),
                )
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
        problems = verdicts[verdicts["problem"]]
        if len(problems):
            print(
                "\nDiagnostics to look at in the report: "
                f"{listing(problems['test'].unique(), 6, '; ')}."
            )
        print(f"\nWrote to {self.folder}: {listing(written, 14)}")
        print(f"Open {self.folder / 'report.html'} first.")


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


def save_maps(
    layer: Layer,
    outlines: Outlines,
    folder: Path,
    options: MapOptions,
    columns: Sequence[str] = (),
    responses: Sequence[str] = (),
) -> None:
    """A picture per response and column: estimate and CV, or a panel's residual and effect."""
    usual = dict.fromkeys(
        field.column for field in layer.values if layer.columns[field.column].mapped
    )
    stems = dict(zip(layer.responses, file_stems(layer.responses)))
    wanted = [
        (response, column)
        for response in responses or layer.responses
        for column in columns or usual
    ]
    with step("Drawing the maps", len(wanted)) as advance:
        for response, column in wanted:
            chosen = options
            if column == "cv":
                # Often all areas are in one class, and the figures are what there is to see.
                figures = "value" if len(layer.areas) <= _LABELLED_AREAS else False
                chosen = replace(options, hatch_unreliable=False, labels=options.labels or figures)
            axes = draw_maps(layer, outlines, layer.fields(response, column), chosen, show=False)
            save_picture(axes[0], folder / f"{stems[response]}_{column}.png")
            advance(1)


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
