"""`export`: a result as a GIS layer or a table."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geosae.errors import DataWarning, GeosaeError, InputError, check_choice, warn
from geosae.io.archives import PathLike
from geosae.io.writing import check_targets, distinct_names, staged, write_table
from geosae.layers.layer import Layer, input_files, join
from geosae.layers.shapefile import write_shapefile
from geosae.layers.styles import qml, store_styles, styled_fields
from geosae.modelling.figures import Figures
from geosae.modelling.plain import figures_of
from geosae.modelling.result import Result

FORMATS = (".gpkg", ".shp", ".geojson", ".json", ".parquet", ".geoparquet", ".csv", ".xlsx")
# Key of a layer's metadata that holds the CV limits.
THRESHOLDS = "geosae_reliability"


def export(
    fit: Result | pd.DataFrame,
    areas: gpd.GeoDataFrame | None,
    path: PathLike,
    *,
    overwrite: bool = False,
    blank_unreliable: bool = False,
) -> Path:
    """Write a layer with one feature per area; the extension chooses the format.

    .gpkg and .shp carry QGIS styles. .csv and .xlsx hold the layer's fields or, with
    `areas=None`, the long table `fit.estimates`. Other layers of a GeoPackage are kept. A table
    keyed by area may stand in for the fit.
    """
    figures = figures_of(fit, "export", blank_unreliable)
    file = Path(path).expanduser()
    inputs = input_files(figures, areas)
    check_choice("The extension", file.suffix.lower(), FORMATS)
    check_targets([file], inputs, overwrite)
    layer = None if areas is None else join(figures, areas)
    with staged(file.parent, inputs, overwrite, outdated_by(file)) as scratch:
        write_result(figures, layer, file, scratch)
    return file


def outdated_by(file: Path) -> list[str]:
    """Side files of an earlier output that would be wrong beside a new one."""
    if file.suffix.lower() == ".shp":
        return [file.stem + kind for kind in (".prj", ".qml", ".qix", ".sbn", ".sbx")]
    return [file.name + kind for kind in ("-wal", "-shm")] if file.suffix.lower() == ".gpkg" else []


def write_result(figures: Figures, layer: Layer | None, file: Path, scratch: Path) -> None:
    """Write into `scratch` what is to become `file`."""
    kind, target = file.suffix.lower(), scratch / file.name
    if kind in (".csv", ".xlsx"):
        table = (
            figures.table
            if layer is None
            else pd.DataFrame(layer.frame()[0].drop(columns="geometry"))
        )
        write_table(table, target, "estimates", **figures.sheets)
        return
    if layer is None:
        raise InputError(
            f"A {kind} file needs the areas' boundaries. Without them, write .csv or .xlsx."
        )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            if kind == ".gpkg":
                _write_geopackage(layer, file, target)
            elif kind == ".shp":
                write_shapefile(layer, target.with_suffix(".shp"))
            elif kind in (".geojson", ".json"):
                _write_geojson(layer.frame()[0], target)
            else:
                frame = layer.frame()[0]
                frame.attrs = {THRESHOLDS: layer.limits_text}
                frame.to_parquet(target, index=False)
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise GeosaeError(f"{file} could not be written, and is unchanged: {error}") from error


def _write_geopackage(layer: Layer, file: Path, target: Path) -> None:
    if file.exists() and _is_database(file):
        # A backup, unlike a copy, includes what an open QGIS has not yet folded into the file.
        with closing(sqlite3.connect(file)) as earlier, closing(sqlite3.connect(target)) as copy:
            earlier.backup(copy)
    frame, names = layer.frame()
    key, geometry = distinct_names(["fid", "geom"], frame.columns)
    table = (
        file.stem
        if file.stem[0].isalpha() and not file.stem.lower().startswith(("gpkg", "sqlite_"))
        else "estimates"
    )
    pyogrio.write_dataframe(
        frame,
        target,
        layer=table,
        driver="GPKG",
        use_arrow=len(frame) > 10_000,
        layer_options={"FID": key, "GEOMETRY_NAME": geometry},
        dataset_options={"VERSION": "1.2"},  # Newer versions make older QGIS warn.
        layer_metadata={THRESHOLDS: layer.limits_text} if layer.thresholds else None,
    )
    store_styles(
        target,
        table,
        {
            names[field]: qml(layer, field, classes, names[field])
            for field, classes in styled_fields(layer)
        },
    )


def _is_database(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(15) == b"SQLite format 3"


def _write_geojson(frame: gpd.GeoDataFrame, target: Path) -> None:
    if frame.crs is not None and frame.crs.to_authority() is None:
        # GeoJSON can name a CRS only by its code, and without one means longitude and latitude.
        warn(
            DataWarning,
            "GeoJSON cannot record this CRS, so the layer was reprojected to EPSG:4326.",
        )
        frame = frame.to_crs(4326)
    elif frame.crs is not None:
        frame = frame.set_crs(":".join(frame.crs.to_authority()), allow_override=True)
    pyogrio.write_dataframe(
        frame, target, driver="GeoJSON", layer_options={"SIGNIFICANT_FIGURES": "17"}
    )
