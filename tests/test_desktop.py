"""What differs on a desktop: shares, counters, control groups and shells."""

import shlex
from pathlib import PureWindowsPath

import psutil
import pytest

from geosae import limits
from geosae.errors import as_command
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


def test_a_command_has_double_quotes_unless_a_shell_would_expand_them():
    words = ["geosae", "y ~ x", "it's", "`a b` ~ $x", "C:\\my files\\a.csv", 'a"b', "end\\"]
    assert as_command(words[:4]) == """geosae "y ~ x" "it's" '`a b` ~ $x'"""
    assert shlex.split(as_command(words)) == words
