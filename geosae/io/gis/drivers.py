"""Plain paths and passing settings for GDAL.

Left alone, pyogrio reads a "!" in a path as an archive.
"""

import re
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pyogrio
from pyogrio.util import vsi_path

from geosae.errors import InputError

# The stem of every copy that GDAL works on.
COPY = "layer"
_SETTINGS = threading.RLock()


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
        yield folder / f"{COPY}{target.suffix}"
        for file in folder.iterdir():
            shutil.copyfile(file, target.with_name(target.stem + file.name.removeprefix(COPY)))


@contextmanager
def configured(settings: Mapping[str, str | bool]) -> Iterator[None]:
    """GDAL's settings within the block. They hold for the whole process, so threads take turns."""
    with _SETTINGS:
        before = {key: pyogrio.get_gdal_config_option(key) for key in settings}
        pyogrio.set_gdal_config_options(settings)
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options(before)
