"""The options of `geosae zonal`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from geosae.options.declaring import COLUMN, INTEGER, OUTPUT_PATH, TEXT, Option
from geosae.options.steps import Crs, LayerName, Overwrite
from geosae.options.tools import AreasFile


@dataclass(frozen=True)
class Zonal:
    """Of `geosae zonal`."""

    areas: AreasFile
    id: Annotated[list[str], Option("Its id column.", COLUMN, many=True, also=("areas_id",))]
    out: Annotated[
        Path, Option("A .csv or .xlsx file to join, or a folder for zonal.csv.", OUTPUT_PATH)
    ]
    rasters: Annotated[
        list[str] | None,
        Option("Local GeoTIFF files.", TEXT, None, "RASTER", many=True, positional=True),
    ] = None
    raster: Annotated[
        list[str] | None, Option("The same, as a flag.", TEXT, None, "FILE", many=True)
    ] = None
    stats: Annotated[
        list[str] | None,
        Option(
            "mean (the default), sum, min, max or shares.",
            TEXT,
            None,
            "NAME",
            many=True,
            also=("stat",),
        ),
    ] = None
    weights: Annotated[
        str | None, Option("A GeoTIFF to weigh by, such as population.", TEXT, None, "FILE")
    ] = None
    band: Annotated[list[int] | None, Option("From 1; all by default.", INTEGER, many=True)] = None
    name: Annotated[
        str | None, Option("What the columns' names start with; by default the file's name.", TEXT)
    ] = None
    layer: LayerName = None
    crs: Crs = None
    overwrite: Overwrite = False
