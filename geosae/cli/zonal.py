"""`geosae zonal`."""

from geosae.errors import InputError
from geosae.options.job import Job
from geosae.options.zonal import Zonal


def zonal(job: Job) -> None:
    import pandas as pd

    import geosae as gs
    from geosae.io.files.staging import check_targets, staged
    from geosae.io.files.writing import write_table
    from geosae.results.tables import as_text

    flags = job.part(Zonal)
    files, out = [*(flags.rasters or ()), *(flags.raster or ())], flags.out.expanduser()
    if not files:
        raise InputError("Name a GeoTIFF after the boundary file.")
    file = out if out.suffix.lower() in (".csv", ".xlsx") else out / "zonal.csv"
    check_targets([file], inputs := [flags.areas, flags.weights, *files], flags.overwrite)
    boundaries = gs.read_areas(
        flags.areas, flags.id, layer=flags.layer, crs=flags.crs, where=flags.areas_where
    )
    chosen = [part.strip() for text in flags.stats or ["mean"] for part in text.split(",")]
    tables = [
        gs.zonal(
            boundaries,
            raster,
            chosen,
            flags.weights,
            band=flags.band or None,
            name=flags.name,
            nodata=flags.nodata,
            nodata_as_zero=flags.nodata_as_zero,
        )
        for raster in ([files] if flags.tiles else files)
    ]
    table = pd.concat(tables, axis=1)
    if table.columns.has_duplicates:
        raise InputError(
            "Two rasters would give columns of one name. Take them one at a time, with --name, "
            "or add --tiles if they are parts of one raster."
        )
    with staged(file.parent, inputs, flags.overwrite) as scratch:
        write_table(table.reset_index(), scratch / file.name, "zonal")
    print(f"{as_text(table.head(8).reset_index())}\n\nWrote {len(table):,} areas to {file}.")
    print(f"Add them to a model's table with --join {file}.")
