"""What differs on a desktop: shares, counters, control groups and shells."""

from pathlib import PureWindowsPath

import psutil
import pytest

from geosae import limits
from geosae.io.gis.links import _read_only_address


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (r"\\office\share\a b.gpkg", "file:////office/share/a%20b.gpkg"),
        (r"C:\a#.gpkg", "file:///C:/a%23.gpkg"),
    ],
)
def test_sqlite_gets_an_address_without_a_server(path, address):
    assert _read_only_address(PureWindowsPath(path)) == f"{address}?mode=ro"


def test_a_limit_above_the_own_group_counts_even_without_swap_counters(tmp_path, monkeypatch):
    def broken():
        raise RuntimeError

    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "own").write_text("0::/a/b\n")
    (tmp_path / "a/b/memory.max").write_text("max\n")
    (tmp_path / "a/memory.max").write_text("1000\n")
    monkeypatch.setattr(psutil, "swap_memory", broken)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    assert limits.free_memory() < 1000
