"""The groups of flags that commands share, each declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

READING, MAP, MODEL, OUTPUT = "Reading the table", "Boundaries and weights", "Model", "Output"
ERRORS, BENCHMARK = "Sampling errors", "Benchmarking"


def option(text: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    """An option with its help, value placeholder and section of --help."""
    # Without a placeholder, a switch would be shown as if it took a value.
    return typer.Option(*names, help=text, metavar=metavar or "", rich_help_panel=panel)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a flag for each field of those of its parameters that are dataclasses."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        part.name: part.annotation for part in parameters if is_dataclass(part.annotation)
    }

    @wraps(command)
    def flat(**values: Any) -> None:
        made = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**made, **values)

    flags = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for part in parameters
        for flag in (
            inspect.signature(part.annotation).parameters.values()
            if part.name in groups
            else [part]
        )
    ]
    flat.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    flat.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return flat


Formula = Annotated[str, option("Such as 'y ~ x1 + x2'.", "FORMULA")]
Out = Annotated[Path, option("The folder for the results.", "DIR")]
LayerName = Annotated[
    str | None, option("The layer, if the file has several.", "NAME", MAP, "--layer")
]
Crs = Annotated[
    str | None, option("The CRS, if the file lacks it, such as EPSG:4326.", "CODE", MAP, "--crs")
]
Standardize = Annotated[bool, option("Make each row of the weights sum to 1.", None, MAP)]
Seed = Annotated[int, option("The same seed gives the same numbers.", "N", MODEL)]
Overwrite = Annotated[bool, option("Replace earlier outputs.", None, OUTPUT, "--overwrite")]
Lang = Annotated[str, option("The report's language: en or id.", "CODE", OUTPUT)]
Unit = Annotated[str | None, option("The unit shown in legends, such as rupiah.", "TEXT", OUTPUT)]


@dataclass(frozen=True)
class Table:
    """The table, and how to read it."""

    table: Annotated[
        Path,
        typer.Argument(
            help="CSV, workbook, Parquet, dbf, Stata, SPSS or GIS file.", metavar="TABLE"
        ),
    ]
    id: Annotated[
        str, option("The column that names each row's area.", "COL", None, "--id", "--area")
    ]
    sheet: Annotated[
        str | None, option("The workbook's sheet, if it has several.", "NAME", READING)
    ] = None
    decimal: Annotated[
        str | None, option("The decimal mark, if the file leaves it open.", ".|,", READING)
    ] = None
    encoding: Annotated[
        str | None, option("If not UTF-8, UTF-16 or Windows-1252.", "NAME", READING)
    ] = None


@dataclass(frozen=True)
class Boundaries:
    """The map."""

    areas: Annotated[
        Path | None,
        option("Shapefile (or its zip), GeoPackage, GeoJSON, TopoJSON or GeoParquet.", "FILE", MAP),
    ] = None
    areas_id: Annotated[
        str | None, option("Their id column, if not named like --id.", "COL", MAP)
    ] = None
    layer: LayerName = None
    crs: Crs = None


@dataclass(frozen=True)
class Weights:
    """Who neighbours whom."""

    weights: Annotated[
        str | None,
        option(
            "queen (the default with boundaries), rook, bishop, knn:K, band:KM, none, or a "
            "weights file.",
            "KIND",
            MAP,
        ),
    ] = None
    tolerance: Annotated[
        float, option("Bridge gaps between polygons up to this width.", "METRES", MAP)
    ] = 0
    islands: Annotated[
        str, option("keep, or nearest: link each island to the closest area.", "RULE", MAP)
    ] = "keep"
    power: Annotated[float, option("For band:KM, weigh by distance^-power.", "P", MAP)] = 0


@dataclass(frozen=True)
class Errors:
    """The direct estimates' sampling errors."""

    se: Annotated[
        list[str] | None, option("The standard error column of each formula.", "COL", ERRORS)
    ] = None
    variance: Annotated[
        list[str] | None, option("Or its sampling variance column.", "COL", ERRORS)
    ] = None

    def arguments(self) -> dict[str, Any]:
        """As a model takes them."""
        return {"se": self.se or None, "variance": self.variance or None}


@dataclass(frozen=True)
class Replicates:
    """Resampling."""

    replicates: Annotated[int, option("For the bootstrap.", "N", MODEL)] = 200
    seed: Seed = 0
    n_jobs: Annotated[int, option("Processes for replicates; -1 uses all cores.", "N", MODEL)] = 1
    scheduler: Annotated[
        str | None, option("Run replicates on this Dask cluster.", "ADDRESS", MODEL)
    ] = None


@dataclass(frozen=True)
class Benchmark:
    """Published figures that the estimates must add up to."""

    targets: Annotated[
        list[str] | None,
        option(
            "A published mean: NUMBER or RESPONSE=NUMBER; with --groups, a table of groups by "
            "responses.",
            "TARGET",
            BENCHMARK,
        ),
    ] = None
    sizes: Annotated[str | None, option("The column of population sizes.", "COL", BENCHMARK)] = None
    groups: Annotated[
        str | None, option("The column of groups, such as provinces.", "COL", BENCHMARK)
    ] = None
    benchmark_method: Annotated[str, option("ratio or difference.", "NAME", BENCHMARK)] = "ratio"


@dataclass(frozen=True)
class Output:
    """The folder of results."""

    out: Out
    overwrite: Overwrite = False
    export: Annotated[
        list[str] | None,
        option("Also write shp, geojson, parquet or xlsx. Repeatable.", "FORMAT", OUTPUT),
    ] = None
    lang: Lang = "en"
    unit: Unit = None


@dataclass(frozen=True)
class Publication(Output):
    """The same, for estimates that have a CV."""

    reliability: Annotated[
        str,
        option(
            "CV limits: bps (25,50), statcan, ons, or your own such as 10,20.", "LIMITS", OUTPUT
        ),
    ] = "bps"
    blank_unreliable: Annotated[
        bool,
        option(
            "Leave unreliable estimates blank in all outputs.", None, OUTPUT, "--blank-unreliable"
        ),
    ] = False
