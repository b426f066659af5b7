"""Opening a local GeoTIFF, and nothing that it or its side files might point to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geosae.errors import InputError
from geosae.io.files.archives import PathLike, existing_file

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CACHE_BYTES = 128 * 2**20


def require_libraries() -> None:
    try:
        import exactextract  # noqa: F401
        import rasterio  # noqa: F401
    except ImportError:
        raise InputError(
            'Rasters need the extra geosae[raster]: pip install "path/to/geosae[raster]", or '
            "pip install exactextract rasterio."
        ) from None


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    import rasterio

    if not isinstance(path, str | Path) or "://" in str(path) or str(path).startswith("/vsi"):
        raise InputError(f"Only local GeoTIFF files are opened, and {path!r} is none.")
    file = existing_file(path).resolve()
    with file.open("rb") as stream:
        if stream.read(4) not in _SIGNATURES:
            raise InputError(f"{file.name} is not a GeoTIFF. Convert it in a GIS program.")
    # GDAL would open a mask or an overview beside it with any driver, so it is shown no such file.
    listed = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_CACHEMAX": _CACHE_BYTES}
    try:
        with rasterio.Env(**listed), rasterio.open(file, driver="GTiff") as raster:
            if raster.crs is None or raster.transform.is_identity:
                raise InputError(
                    f"{file.name} has no CRS or position inside it. Assign them in a GIS program."
                )
            if raster.transform.b or raster.transform.d or raster.transform.e > 0:
                raise InputError(
                    f"{file.name} is rotated or upside down. Warp it to north-up in a GIS program."
                )
            _refuse_side_mask(file)
            yield raster
    except rasterio.RasterioIOError as error:
        raise InputError(f"{file.name} cannot be read: {error}") from error


def _refuse_side_mask(file: Path) -> None:
    notes = Path(f"{file}.aux.xml")
    told = notes.read_text("utf-8", "replace") if notes.is_file() else ""
    if Path(f"{file}.msk").exists() or any(
        tag in told for tag in ("<NoDataValue", "<Scale>", "<Offset>")
    ):
        raise InputError(
            f"{file.name} keeps its no-data or scale in a side file, which is not read. Put them "
            f"inside it: gdal_translate {file.name} whole.tif"
        )
