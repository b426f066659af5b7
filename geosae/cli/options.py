"""The groups of flags that commands share, each declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

READING, MAP, MODEL, OUTPUT = "Reading the table", "Boundaries and weights", "Model", "Output"
ERRORS, BENCHMARK, QUESTIONS, LOOK = "Sampling errors", "Benchmarking", "Questions", "Maps"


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
Lang = Annotated[str, option("The language of maps and report: en or id.", "CODE", OUTPUT)]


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
        list[str],
        option(
            "The column that names each row's area; twice for a code in two parts.",
            "COL",
            None,
            "--id",
            "--area",
        ),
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
    join: Annotated[
        list[Path] | None, option("Add this table's columns by id. Repeatable.", "FILE", READING)
    ] = None
    recode: Annotated[
        Path | None, option("A table of old and new ids, to replace the old.", "FILE", READING)
    ] = None
    totals: Annotated[
        str, option("drop or keep the rows of totals and whole regions.", "RULE", READING)
    ] = "drop"

    @property
    def files(self) -> list[Path | None]:
        return [self.table, *(self.join or ()), self.recode]


@dataclass(frozen=True)
class AnyTable(Table):
    """The same, where the id may go unsaid."""

    id: Annotated[
        list[str] | None,
        option("The area's column; by default a guess.", "COL", None, "--id", "--area"),
    ] = None  # type: ignore[assignment]


@dataclass(frozen=True)
class Boundaries:
    """The map."""

    areas: Annotated[
        Path | None,
        option("Shapefile (or its zip), GeoPackage, GeoJSON, TopoJSON or GeoParquet.", "FILE", MAP),
    ] = None
    areas_id: Annotated[
        list[str] | None, option("Their id column, if not named like --id.", "COL", MAP)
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
    """The direct estimates' sampling errors, in one of five forms."""

    se: Annotated[
        list[str] | None, option("The standard error column of each formula.", "COL", ERRORS)
    ] = None
    variance: Annotated[
        list[str] | None, option("Or its sampling variance column.", "COL", ERRORS)
    ] = None
    cv: Annotated[list[str] | None, option("Or its CV (RSE) in percent.", "COL", ERRORS)] = None
    moe: Annotated[list[str] | None, option("Or its margin of error.", "COL", ERRORS)] = None
    interval: Annotated[
        list[str] | None, option("Or the columns of its two limits.", "LOW:HIGH", ERRORS)
    ] = None
    confidence: Annotated[
        float | None, option("The level of --moe or --interval, such as 90.", "PERCENT", ERRORS)
    ] = None
    per: Annotated[float | None, option("What rates are out of: 100 for percent.", "N", ERRORS)] = (
        None
    )

    def arguments(self, columns: list[Any]) -> dict[str, Any]:
        """As a model takes them. The table's `columns` show where a LOW:HIGH divides."""
        pairs = [split_names(text, columns, 2) for text in self.interval or ()]
        given = {name: value for name, value in vars(self).items() if value not in (None, [])}
        return given | ({"interval": pairs} if pairs else {})


def split_names(text: str, known: list[Any], count: int) -> list[str]:
    """So many names between colons. The `known` ones may have colons of their own."""
    colons = [at for at, sign in enumerate(text) if sign == ":"]
    for cuts in combinations(colons, count - 1):
        names = [text[start + 1 : end] for start, end in pairwise((-1, *cuts, len(text)))]
        if set(names) <= set(known):
            return names
    return text.split(":", count - 1)


@dataclass(frozen=True)
class Rows:
    """What the rows of an area-level table are, and which may be left out."""

    time: Annotated[str | None, option("The period column of a long table.", "COL", MODEL)] = None
    group: Annotated[
        str | None, option("A column of regions, whose areas share an effect.", "COL", MODEL)
    ] = None
    incomplete: Annotated[
        str, option("error, or drop the rows that lack a covariate.", "RULE", READING)
    ] = "error"
    unmatched: Annotated[
        str, option("error, or drop the rows that the map or weights lack.", "RULE", READING)
    ] = "error"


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
            "A published mean: NUMBER, RESPONSE=NUMBER or PERIOD=NUMBER; with --groups, a table "
            "of groups by responses or periods.",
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
class Questions:
    """What to work out from the estimates' joint errors."""

    aggregate: Annotated[
        str | None,
        option(
            "Also estimate the regions in this column, or all. Needs --sizes.", "COL", QUESTIONS
        ),
    ] = None
    change: Annotated[
        str | None, option("Each area's change between two periods.", "START:END", QUESTIONS)
    ] = None
    exceedance: Annotated[
        list[str] | None,
        option("The probability of being above NUMBER, or RESPONSE=NUMBER.", "LIMIT", QUESTIONS),
    ] = None
    ranks: Annotated[bool, option("Ranks with 95% intervals.", None, QUESTIONS, "--ranks")] = False
    top: Annotated[
        float | None,
        option("With ranks, the chance of being in this top share (0.2).", "SHARE", QUESTIONS),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Look:
    """How maps are drawn."""

    column_label: Annotated[
        list[str] | None,
        option("What to call a response or column. Repeatable.", "NAME=TEXT", LOOK),
    ] = None
    projection: Annotated[
        str, option("auto (equal-area), none, or a CRS such as EPSG:5070.", "CRS", LOOK)
    ] = "auto"
    extent: Annotated[
        str, option("auto (with insets), all, or WEST,SOUTH,EAST,NORTH.", "BOX", LOOK)
    ] = "auto"
    outline: Annotated[
        str | None,
        option("Draw the borders of this column's regions, or of this file.", "COL|FILE", LOOK),
    ] = None
    source: Annotated[str | None, option("The source line below the maps.", "TEXT", LOOK)] = None
    unit: Annotated[
        str | None, option("The unit shown in legends, such as rupiah.", "TEXT", LOOK)
    ] = None
    lang: Lang = "en"


@dataclass(frozen=True)
class Output(Look):
    """The folder of results."""

    out: Out
    overwrite: Overwrite = False
    export: Annotated[
        list[str] | None,
        option("Also write shp, geojson, parquet or xlsx. Repeatable.", "FORMAT", OUTPUT),
    ] = None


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
