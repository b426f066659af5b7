"""`write_report`: one HTML file that works offline."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

import geosae
from geosae.diagnostics.checks import Check
from geosae.diagnostics.table import run_checks, verdict_table, weights_for
from geosae.io.archives import PathLike
from geosae.io.writing import check_targets, staged
from geosae.layers.layer import Layer, input_files, join, without_unreliable
from geosae.modelling.result import Result, require_result
from geosae.panel.result import PanelResult
from geosae.plots.outlines import Outlines, outlines_of
from geosae.report import content
from geosae.report.figures import map_section
from geosae.report.language import Language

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
    require_result(fit, Result, "write_report")
    file, language = Path(path).expanduser(), Language(lang)
    inputs = input_files(fit, areas)
    check_targets([file], inputs, overwrite)
    shown = without_unreliable(fit) if blank_unreliable else fit
    drawing = None if areas is None else (join(shown, areas), outlines_of(areas))
    checks = run_checks(fit, weights_for(fit, w))
    page = render(shown, drawing, checks, language, fit.warnings, unit, note, blank_unreliable)
    with staged(file.parent, inputs, overwrite) as scratch:
        (scratch / file.name).write_text(page, "utf-8")
    return file


def render(
    fit: Result,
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
    verdicts = verdict_table(checks, language.code, language.number)
    is_panel = isinstance(fit, PanelResult)
    lone = ["response"] * (len(fit.responses) == 1)
    tables = {
        "coefficients": content.small_table(fit.coefficients.drop(columns=lone), language),
        "parameters": content.small_table(fit.parameters, language, name="parameter"),
    }
    if isinstance(fit, PanelResult) and fit.options["model"] in ("lag", "durbin"):
        tables["impacts"] = content.small_table(
            fit.impacts().filter(regex="(?<!_p)$"), language, direct="direct_impact"
        )
    tables["diagnostics"] = content.small_table(verdicts.drop(columns=lone), language)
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
        heading=language.say(
            "panel_heading" if is_panel else "heading", responses=", ".join(fit.responses)
        ),
        subtitle=(
            f"{language.title(fit.title)}, "
            f"{language.say('areas', count=language.number(len(fit._provenance.ids)))}"
        ),
        finding=content.finding(fit, language),
        problems=int(verdicts["problem"].sum()),
        warnings=[language.warning(warning) for warning in warnings],
        notes=[language.say("blanked")] * blanked + [note] * bool(note),
        figures=map_section(*drawing, language, unit) if drawing else None,
        estimates=content.estimates(fit, drawing[0] if drawing else None, language),
        printed_rows=PRINTED_ROWS,
        tables=tables,
        transform=fit.options.get("transform"),
        method=content.method(fit, language),
        command=command,
        version=geosae.__version__,
    )
