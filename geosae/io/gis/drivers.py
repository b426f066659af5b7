"""What GDAL is allowed to see: plain paths, and files that are of a documented format.

Left alone, pyogrio reads a "!" in a path as an archive, and GDAL picks a driver by content,
among them some that open other files and addresses.
"""

import json
import mmap
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from pyogrio.util import vsi_path

from geosae.errors import InputError

_FORMATS = "Shapefile, GeoPackage, GeoJSON, TopoJSON, GeoParquet, FlatGeobuf or file geodatabase"


def is_plain(path: Path) -> bool:
    """Whether GDAL would take this path for what it is."""
    text = str(path.absolute())
    return not re.search(r"[!?#;\t\r\n]|^/vsi", text) and vsi_path(text) == text


@contextmanager
def plain_folder() -> Iterator[Path]:
    """A temporary folder whose path is plain."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if not is_plain(Path(folder)):
            raise InputError(f"GDAL cannot use the folder {folder}. Set TMPDIR to another.")
        yield Path(folder)


@contextmanager
def plain_target(target: Path) -> Iterator[Path]:
    """Where GDAL should write what is to become `target`, with its side files."""
    if is_plain(target):
        yield target.absolute()
        return
    with plain_folder() as folder:
        yield folder / f"layer{target.suffix}"
        for file in folder.iterdir():
            shutil.copyfile(file, target.with_name(target.stem + file.name.removeprefix("layer")))


def dataset_name(file: Path, name: str) -> str:
    """What to hand to GDAL for the file that the user knows as `name`."""
    path = str(file.absolute())
    if file.is_dir():
        if any(file.glob("*.gdbtable")):
            return path
        raise InputError(f"{name} is not a file geodatabase.")
    with file.open("rb") as stream:
        head = stream.read(4096)
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        _refuse_linked_crs(file, name)
        if b'"geometryType"' in head and b'"FeatureCollection"' not in head:
            return f"ESRIJSON:{path}"
        topology = re.search(rb'"Topology"|"arcs"\s*:', head) or file.suffix == ".topojson"
        return f"{'TopoJSON' if topology else 'GeoJSON'}:{path}"
    if head.startswith(b"SQLite format 3\0"):
        _refuse_linked_tables(file, name)
        return path
    is_dbf = file.suffix.lower() == ".dbf" and b"\0" in head[:16]
    if is_dbf or head.startswith((b"\0\0\x27\x0a", b"fgb\x03fgb")):
        return path
    raise InputError(
        f"{name} cannot be read as a GIS file: it is damaged, or no {_FORMATS}. Save it as one of "
        "these from a GIS program."
    )


def _refuse_linked_crs(file: Path, name: str) -> None:
    def inspect(members: list[tuple[str, Any]]) -> str | None:
        """Stands for an object by its type, so that no large tree is kept."""
        found = [(key.lower(), str(value).lower()) for key, value in members if type(value) is str]
        if any(key == "crs" and value.startswith("\0link") for key, value in found):
            raise InputError(
                f"{name} gives its CRS as a link, which geosae does not follow. Remove its "
                '"crs" member, and use crs= (--crs).'
            )
        linked = any(key == "type" and value.startswith(("link", "url")) for key, value in found)
        return "\0link" if linked else None

    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if re.search(rb'(?i)"(link|url)|\\u00[04-7]', data):
            text = data[:].decode("utf-8-sig", "replace").replace("\\u0000", "")
            json.loads(text, object_pairs_hook=inspect, parse_float=len, strict=False)


def _refuse_linked_tables(file: Path, name: str) -> None:
    address = f"{file.absolute().as_uri()}?immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            schema = database.execute("SELECT name, sql FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{name} cannot be read as a GIS file: {error}") from error
    if not any(table == "gpkg_contents" for table, _ in schema):
        raise InputError(f"{name} is a database but no GeoPackage. Save it as a {_FORMATS}.")
    if any(
        re.search(r"(?is)using.*\bvirtual\w|\bogr_\w+\s*\(.*'", sql or "")
        for table, sql in schema
        if table != "gpkg_ogr_contents"
    ):
        raise InputError(f"{name} has a table that stands for another file, so it is not opened.")
