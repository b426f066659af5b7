"""`write_report`: one HTML file that works offline."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from geosae.diagnostics.table import run_checks, verdict_table, weights_for
from geosae.io.archives import PathLike
from geosae.io.writing import check_targets, staged
from geosae.layers.layer import Layer, input_files, join
from geosae.modelling.figures import Figures
from geosae.modelling.plain import figures_of
from geosae.modelling.result import Check, Result, require_result
from geosae.plots.outlines import Outlines, outlines_of
from geosae.report import content
from geosae.report.figures import map_section
from geosae.version import __version__
from geosae.wording import Language

# More rows than these are handed to the page's script, which shows them a part at a time.
PRINTED_ROWS = 3000


def write_report(
    fit: Result,
    areas: gpd.GeoDataFrame | None,
    path: PathLike,
    *,
    w: Any = None,
    lang: str = "en",
    unit: str | None = None,
    note: str | None = None,
    blank_unreliable: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the finding, maps, table, coefficients, diagnostics and method as one page.

    `areas` may be None. `w` is for Moran's I, if the fit has no weights. `lang` is "en" or "id".
    `unit` is shown with the maps, and `note` below the finding.
    """
    require_result(fit, "write_report")
    file, language = Path(path).expanduser(), Language(lang)
    shown = figures_of(fit, "write_report", blank_unreliable)
    inputs = input_files(shown, areas)
    check_targets([file], inputs, overwrite)
    drawing = None if areas is None else (join(shown, areas), outlines_of(areas))
    checks = run_checks(fit, weights_for(fit, w))
    page = render(fit, shown, drawing, checks, language, fit.warnings, unit, note, blank_unreliable)
    with staged(file.parent, inputs, overwrite) as scratch:
        (scratch / file.name).write_text(page, "utf-8")
    return file


def render(
    fit: Result,
    shown: Figures,
    drawing: tuple[Layer, Outlines] | None,
    checks: list[tuple[str, Check]],
    language: Language,
    warnings: Sequence[Warning],
    unit: str | None,
    note: str | None,
    blanked: bool,
    command: str | None = None,
) -> str:
    """The page as text."""
    verdicts = verdict_table(checks, language)
    lone = ["response"] * (len(fit.responses) == 1)
    tables = {
        name: content.small_table(table.drop(columns=lone, errors="ignore"), language)
        for name, table in (fit.tables() | {"diagnostics": verdicts}).items()
    }
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        language=language,
        say=language.say,
        heading=language.say(fit.heading, responses=", ".join(fit.responses)),
        subtitle=(
            f"{language.title(fit.title)}, "
            f"{language.say('areas', count=language.number(len(fit.provenance.ids)))}"
        ),
        finding=content.finding(fit, language),
        problems=int(verdicts["problem"].sum()),
        warnings=[language.warning(warning) for warning in warnings],
        notes=[language.say("blanked")] * blanked + [note] * bool(note),
        figures=map_section(*drawing, language, unit) if drawing else None,
        estimates=content.estimates(shown, drawing[0] if drawing else None, language),
        printed_rows=PRINTED_ROWS,
        tables=tables,
        transform=fit.options.get("transform"),
        method=content.method(fit, language),
        command=command,
        version=__version__,
    )
