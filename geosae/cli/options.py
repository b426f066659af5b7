"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(text: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    """An option with its help, value placeholder and section of --help."""
    # Without a placeholder, a switch would be shown as if it took a value.
    return typer.Option(*names, help=text, metavar=metavar or "", rich_help_panel=panel)


READING, MAP, MODEL, OUTPUT = "Reading the table", "Boundaries and weights", "Model", "Output"
BENCHMARK = "Benchmarking"

Table = Annotated[
    Path,
    typer.Argument(help="CSV, workbook, Parquet, dbf, Stata, SPSS or GIS file.", metavar="TABLE"),
]
Id = Annotated[str, option("The column that names each row's area.", "COL", None, "--id", "--area")]
Formula = Annotated[str, option("Such as 'y ~ x1 + x2'.", "FORMULA")]
Out = Annotated[Path, option("The folder for the results.", "DIR")]

Sheet = Annotated[str | None, option("The workbook's sheet, if it has several.", "NAME", READING)]
Decimal = Annotated[
    str | None, option("The decimal mark, if the file leaves it open.", ".|,", READING)
]
Encoding = Annotated[str | None, option("If not UTF-8, UTF-16 or Windows-1252.", "NAME", READING)]

Areas = Annotated[
    Path | None,
    option("Shapefile (or its zip), GeoPackage, GeoJSON, TopoJSON or GeoParquet.", "FILE", MAP),
]
AreasId = Annotated[str | None, option("Their id column, if not named like --id.", "COL", MAP)]
LayerName = Annotated[
    str | None, option("The layer, if the file has several.", "NAME", MAP, "--layer")
]
Crs = Annotated[
    str | None, option("The CRS, if the file lacks it, such as EPSG:4326.", "CODE", MAP, "--crs")
]
Weights = Annotated[
    str | None,
    option(
        "queen (the default with boundaries), rook, bishop, knn:K, band:KM, none, or a weights "
        "file.",
        "KIND",
        MAP,
    ),
]
Tolerance = Annotated[
    float, option("Bridge gaps between polygons up to this width.", "METRES", MAP)
]
Islands = Annotated[
    str, option("keep, or nearest: link each island to the closest area.", "RULE", MAP)
]
Power = Annotated[float, option("For band:KM, weigh by distance^-power.", "P", MAP)]
Standardize = Annotated[bool, option("Make each row of the weights sum to 1.", None, MAP)]

Replicates = Annotated[int, option("For the bootstrap.", "N", MODEL)]
Seed = Annotated[int, option("The same seed gives the same numbers.", "N", MODEL)]
Jobs = Annotated[int, option("Processes for replicates; -1 uses all cores.", "N", MODEL)]
Scheduler = Annotated[str | None, option("Run replicates on this Dask cluster.", "ADDRESS", MODEL)]

Targets = Annotated[
    list[str] | None,
    option(
        "A published mean: NUMBER or RESPONSE=NUMBER; with --groups, a table of groups by "
        "responses.",
        "TARGET",
        BENCHMARK,
    ),
]
Sizes = Annotated[str | None, option("The column of population sizes.", "COL", BENCHMARK)]
Groups = Annotated[str | None, option("The column of groups, such as provinces.", "COL", BENCHMARK)]
BenchmarkMethod = Annotated[str, option("ratio or difference.", "NAME", BENCHMARK)]

Overwrite = Annotated[bool, option("Replace earlier outputs.", None, OUTPUT, "--overwrite")]
Export = Annotated[
    list[str] | None,
    option("Also write shp, geojson, parquet or xlsx. Repeatable.", "FORMAT", OUTPUT),
]
Lang = Annotated[str, option("The report's language: en or id.", "CODE", OUTPUT)]
Unit = Annotated[str | None, option("The unit shown in legends, such as rupiah.", "TEXT", OUTPUT)]
Reliability = Annotated[
    str,
    option("CV limits: bps (25,50), statcan, ons, or your own such as 10,20.", "LIMITS", OUTPUT),
]
Blank = Annotated[
    bool,
    option("Leave unreliable estimates blank in all outputs.", None, OUTPUT, "--blank-unreliable"),
]
