"""Opening GIS files through GDAL, whatever state they arrive in."""

import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geosae import limits
from geosae.errors import InputError, listing
from geosae.io.archives import open_archive
from geosae.io.columns import matching_columns
from geosae.io.writing import SHAPEFILE_PARTS

_SINGLE_FILES = (".gpkg", ".geojson", ".json", ".topojson", ".fgb")


def read_vector(
    path: Path, layer: str | None, encoding: str | None, geometry: bool = True
) -> pd.DataFrame:
    """The features of one layer, as they are in the file."""
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet", ".pq"):
            frame = gpd.read_parquet(path)
            return frame.reset_index(drop=frame.index.names == [None])
        with _dataset(path, layer) as (file, layer):
            return _read_layer(file, _choose_layer(file, layer, path.name), encoding, geometry)
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, LookupError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} cannot be read as a GIS file: {error}") from error


@contextmanager
def _dataset(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """A path that GDAL can open. Shapefiles are mended in a copy: inputs are never written to."""
    kind = path.suffix.lower()
    if kind not in (".zip", *SHAPEFILE_PARTS) and (not path.is_dir() or kind == ".gdb"):
        yield path, layer
        return
    with tempfile.TemporaryDirectory() as scratch:
        if kind == ".zip":
            with open_archive(path) as archive:
                main, parts = _pick(archive.namelist(), layer, path.name)
                for part in parts:
                    with archive.open(part) as source, _copy_of(part, scratch).open("wb") as target:
                        shutil.copyfileobj(source, target)
        else:
            folder = path if path.is_dir() else path.parent
            names = [item.name for item in folder.iterdir()]
            main, parts = (
                _pick(names, layer, path.name)
                if path.is_dir()
                else (path.name, _parts(path.name, names))
            )
            for part in parts:
                shutil.copyfile(folder / part, _copy_of(part, scratch))
        file = _copy_of(main, scratch)
        if file.suffix not in SHAPEFILE_PARTS:
            yield file, None if layer and matching_columns([Path(main).stem], layer) else layer
            return
        if not file.with_suffix(".dbf").exists():
            raise InputError(
                f"{path.name} lacks its .dbf file, which holds the ids. Keep them together."
            )
        if not file.with_suffix(".shp").exists():
            yield file.with_suffix(".dbf"), None
            return
        with _restoring_index(not file.with_suffix(".shx").exists()):
            yield file.with_suffix(".shp"), None


def _copy_of(name: str, folder: str) -> Path:
    return Path(folder) / f"layer{PurePosixPath(name).suffix.lower()}"


def _parts(main: str, names: list[str]) -> list[str]:
    stem = main.rpartition(".")[0].lower()
    wanted = [stem + kind for kind in SHAPEFILE_PARTS]
    return [name for name in names if name.lower() in wanted] if main.lower() in wanted else [main]


def _pick(names: list[str], layer: str | None, container: str) -> tuple[str, list[str]]:
    """The data set in a zip or folder, and the files that belong to it."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    found = [name for name in visible if name.lower().endswith(".shp")]
    found = found or [name for name in visible if name.lower().endswith(_SINGLE_FILES)]
    if not found:
        raise InputError(f"{container} holds no Shapefile, GeoPackage or GeoJSON file.")
    chosen = found
    if layer is not None and len(found) > 1:
        forms = {name: [name, name.rpartition(".")[0], PurePosixPath(name).stem] for name in found}
        chosen = [name for name in found if matching_columns(forms[name], layer)]
    if len(chosen) != 1:
        raise InputError(
            f"{container} holds several layers: {listing(found)}. Choose one with layer= (--layer)."
        )
    return chosen[0], _parts(chosen[0], visible)


@contextmanager
def _restoring_index(needed: bool) -> Iterator[None]:
    before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": needed})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})


def _choose_layer(file: Path, layer: str | None, name: str) -> str:
    kinds = dict(pyogrio.list_layers(file).tolist())
    kinds.pop("layer_styles", None)
    if layer is not None:
        chosen = matching_columns(kinds, layer)
        if not chosen:
            raise InputError(f"{name} has no layer {layer!r}. Its layers are: {listing(kinds)}.")
        return chosen[0]
    polygons = [
        key for key, kind in kinds.items() if kind and ("Polygon" in kind or kind == "Unknown")
    ]
    chosen = polygons or [key for key, kind in kinds.items() if kind] or list(kinds)
    if len(chosen) != 1:
        raise InputError(
            f"{name} has several layers: {listing(chosen)}. Choose one with layer= (--layer)."
        )
    return chosen[0]


def _read_layer(file: Path, layer: str, encoding: str | None, geometry: bool) -> pd.DataFrame:
    details = pyogrio.read_info(file, layer=layer)
    if geometry:
        limits.check_size(details["features"], limits.AREAS, "features", "Split the map by region.")
    undeclared = file.suffix in SHAPEFILE_PARTS and not file.with_suffix(".cpg").exists()

    def read(codec: str | None) -> pd.DataFrame:
        with warnings.catch_warnings():
            # GDAL's remarks on rings and measures: repairs are reported once, afterwards.
            warnings.simplefilter("ignore")
            return pyogrio.read_dataframe(
                file, layer, codec, read_geometry=geometry, force_2d=True, on_invalid="fix"
            )

    try:
        frame = read(encoding or ("utf-8" if undeclared else None))
    except UnicodeDecodeError:
        if encoding:
            raise
        frame = read("cp1252")
    if geometry and details["driver"] == "TopoJSON" and frame.crs is None:
        west, south, east, north = frame.total_bounds
        if max(-west, east) <= 180.001 and max(-south, north) <= 90.001:
            frame = frame.set_crs(4326)
    if details["driver"] == "GPKG":
        frame.attrs = dict(details["layer_metadata"] or {})
    return frame
