"""`geosae zonal`."""

from pathlib import Path
from typing import Annotated

import typer

from geosae.cli import options as o
from geosae.cli.options import option
from geosae.cli.running import reporting
from geosae.errors import InputError


def zonal(
    areas: Annotated[Path, typer.Argument(help="The boundary file.", metavar="AREAS")],
    id: Annotated[list[str], option("Its id column.", "COL", None, "--id", "--areas-id")],
    out: Annotated[
        Path, option("A .csv or .xlsx file for --join, or a folder for zonal.csv.", "PATH")
    ],
    rasters: Annotated[
        list[str] | None, typer.Argument(help="Local GeoTIFF files.", metavar="RASTER")
    ] = None,
    raster: Annotated[list[str] | None, option("The same, as a flag.", "FILE")] = None,
    stats: Annotated[
        list[str] | None,
        option(
            "mean (default), sum, min, max or shares. Repeatable.",
            "NAME",
            None,
            "--stats",
            "--stat",
        ),
    ] = None,
    weights: Annotated[
        str | None, option("A GeoTIFF to weigh by, such as population.", "FILE")
    ] = None,
    band: Annotated[list[int] | None, option("From 1; all by default. Repeatable.", "N")] = None,
    name: Annotated[str | None, option("What the columns' names start with.", "TEXT")] = None,
    layer: o.LayerName = None,
    crs: o.Crs = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Make covariates from rasters, such as night lights or land cover."""
    with reporting():
        import pandas as pd

        import geosae as gs
        from geosae.io.files.staging import check_targets, staged
        from geosae.io.files.writing import write_table
        from geosae.results.tables import as_text

        files, out = [*(rasters or ()), *(raster or ())], out.expanduser()
        if not files:
            raise InputError("Name a GeoTIFF after the boundary file.")
        file = out if out.suffix.lower() in (".csv", ".xlsx") else out / "zonal.csv"
        check_targets([file], inputs := [areas, weights, *files], overwrite)
        boundaries = gs.read_areas(areas, id, layer=layer, crs=crs)
        chosen = [part.strip() for text in stats or ["mean"] for part in text.split(",")]
        tables = [
            gs.zonal(boundaries, own, chosen, weights, band=band or None, name=name)
            for own in files
        ]
        table = pd.concat(tables, axis=1)
        if table.columns.has_duplicates:
            raise InputError(
                "Two rasters would give columns of one name. Take them one at a time, with --name."
            )
        with staged(file.parent, inputs, overwrite) as scratch:
            write_table(table.reset_index(), scratch / file.name, "zonal")
        print(f"{as_text(table.head(8).reset_index())}\n\nWrote {len(table):,} areas to {file}.")
        print(f"Add them to a model's table with --join {file}.")
