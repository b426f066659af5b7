"""Opening GIS files through GDAL, whatever state they arrive in."""

import codecs
import json
import re
import shutil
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
from geosae.io.files.archives import open_archive
from geosae.io.files.staging import SHAPEFILE_PARTS
from geosae.io.gis.drivers import dataset_name, is_plain, plain_folder
from geosae.io.keys.columns import matching_columns

_DRIVERS = (
    "ESRI Shapefile",
    "GPKG",
    "GeoJSON",
    "TopoJSON",
    "ESRIJSON",
    "FlatGeobuf",
    "OpenFileGDB",
)
_SINGLE_FILES = (".gpkg", ".geojson", ".json", ".topojson", ".fgb")


def read_vector(
    path: Path,
    layer: str | None,
    encoding: str | None,
    geometry: bool = True,
    id: str | None = None,
) -> pd.DataFrame:
    """The features of one layer, as they are in the file. An `id` may be the features' own key."""
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet", ".pq"):
            frame = gpd.read_parquet(path)
            return frame.reset_index(drop=frame.index.names == [None])
        with _dataset(path, layer) as (file, layer):
            source = dataset_name(file, path.name)
            layer = _choose_layer(source, layer, path.name)
            return _read_layer(file, source, layer, encoding, geometry, id)
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, LookupError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} cannot be read as a GIS file: {error}") from error


@contextmanager
def _dataset(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """A path that GDAL can open. Shapefiles are mended in a copy: inputs are never written to."""
    kind = path.suffix.lower()
    if kind not in (".zip", *SHAPEFILE_PARTS) and (not path.is_dir() or kind == ".gdb"):
        if is_plain(path):
            yield path, layer
            return
        with plain_folder() as scratch:
            copy = _copy_of(path.name, scratch)
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, copy)
            if Path(f"{path}-wal").exists():
                shutil.copyfile(f"{path}-wal", f"{copy}-wal")
            yield copy, layer
        return
    with plain_folder() as scratch:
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


def _copy_of(name: str, folder: Path) -> Path:
    return folder / f"layer{PurePosixPath(name).suffix.lower()}"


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


def _choose_layer(source: str, layer: str | None, name: str) -> str:
    kinds = dict(pyogrio.list_layers(source).tolist())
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


def _read_layer(
    file: Path, source: str, layer: str, encoding: str | None, geometry: bool, id: str | None
) -> pd.DataFrame:
    guessed = file.suffix in SHAPEFILE_PARTS and not _declare_code_page(file)
    # Otherwise a code such as 11-01-02 comes back as a date.
    options = {"DATE_AS_STRING": "YES"} if source.startswith("GeoJSON:") else {}
    details = pyogrio.read_info(source, layer=layer, **options)
    if details["driver"] not in _DRIVERS:
        raise InputError(f"The format {details['driver']} is not read. Save it as a GeoPackage.")
    if geometry:
        limits.check_size(details["features"], limits.AREAS, "features", "Split the map by region.")
    key = details["fid_column"] or ("id" if options else None)
    keyed = bool(key and matching_columns([key], id)) and not matching_columns(
        details["fields"], id
    )

    def read(codec: str | None) -> pd.DataFrame:
        with warnings.catch_warnings():
            # GDAL's remarks on rings and measures: repairs are reported once, afterwards.
            warnings.simplefilter("ignore")
            return pyogrio.read_dataframe(
                source,
                layer,
                codec,
                read_geometry=geometry,
                force_2d=True,
                fid_as_index=keyed,
                on_invalid="fix",
                **options,
            )

    try:
        frame = read(encoding or ("utf-8" if guessed else None))
    except UnicodeDecodeError:
        if encoding:
            raise
        frame = read("cp1252")
    if keyed:  # Without ids of its own, a GeoJSON file's features are merely counted from 0.
        counted = options and frame.index.tolist() == list(range(len(frame)))
        frame = frame.reset_index(drop=bool(counted), names=key)
    if geometry and details["driver"] == "TopoJSON" and frame.crs is None:
        west, south, east, north = frame.total_bounds
        if max(-west, east) <= 180.001 and max(-south, north) <= 90.001:
            frame = frame.set_crs(4326)
    if details["driver"] == "GPKG":
        frame.attrs = dict(details["layer_metadata"] or {})
    elif options:
        frame.attrs = _own_member(file)
    return frame


def _own_member(file: Path) -> dict[str, str]:
    """What geosae noted at the head of a GeoJSON file."""
    with file.open("rb") as stream:
        head = stream.read(2**20).decode(errors="replace").partition('"features"')[0]
    found = re.search(r'"geosae"\s*:\s*(?=\{)', head)
    return dict(json.JSONDecoder().raw_decode(head, found.end())[0]) if found else {}


def _declare_code_page(file: Path) -> bool:
    """Put a copied Shapefile's code page in GDAL's terms. False if it declares none."""
    note = file.with_suffix(".cpg")
    text = note.read_text("utf-8-sig", "replace").strip().upper() if note.exists() else ""
    name = re.sub(r"^(ANSI|OEM|WINDOWS|CP)?[- _]*(?=\d{3,5}$)", "CP", text)
    name = re.sub(r"^(?:CP|ISO[- _]?)?(?:8859|2859)[- _]?", "ISO-8859-", name)
    name = {"CP65001": "UTF-8", "UTF8": "UTF-8", "SJIS": "CP932"}.get(name, name)
    try:
        codecs.lookup(name)
    except (LookupError, ValueError):
        note.unlink(missing_ok=True)
        with file.with_suffix(".dbf").open("rb") as stream:
            # The Western marks are what many programs write whatever the text is.
            return stream.read(30)[29:] not in (b"", b"\0", b"\x03", b"\x57")
    note.write_text(name, "utf-8")
    return True
