"""What `make windows` runs under wine, beside the tests of files. Expected values are Linux's."""

import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import geosae as gs
from tests.app.driving import Server
from tests.support import grid, made_up_fit, run


def test_this_is_windows():
    assert sys.platform == "win32"


def test_the_demo(tmp_path):
    assert "35 of 35" in run(f"demo --out '{tmp_path}'").stdout
    assert len(gs.read_areas(tmp_path / "estimates.gpkg", "district")) == 35


def test_a_fit_with_the_compiled_kernels_is_the_dense_one(monkeypatch):
    areas, rng = grid(40), np.random.default_rng(0)
    table = pd.DataFrame(
        {"y": rng.normal(9, 2, 1600) + np.arange(1600) / 400, "se": 1}, areas.index
    )
    w, found = gs.weights.queen(areas), []
    for most in (0, 10**6):
        monkeypatch.setattr("geosae.linalg.factor.DENSE_UNKNOWNS", most)
        found.append(gs.fay_herriot("y ~ 1", table, se="se", w=w).estimates["estimate"])
    np.testing.assert_allclose(*found, 1e-6)


def test_a_layer_that_qgis_holds_is_refused_and_nothing_is_left(tmp_path):
    areas = grid(3)
    fit = made_up_fit([11, 25, 13, 44, 15, 36, 17, 28, 19], ids=areas.index)
    file = gs.export(fit, areas, tmp_path / "a.gpkg")
    with closing(sqlite3.connect(file)) as database:
        database.execute("SELECT * FROM gpkg_contents").fetchall()
        with pytest.raises(gs.InputError, match="open in another program"):
            gs.export(fit, areas, file, overwrite=True)
    assert list(tmp_path.iterdir()) == [file]


def test_the_app_reads_and_fits(tmp_path):
    with Server(tmp_path) as server:
        assert b"main.js" in server.send("GET", "")[1]
        server.upload(
            "t.csv", "id,y,se\n" + "".join(f"a{at},{at * 7 % 11},1\n" for at in range(12))
        )
        server.ask(
            "runs",
            command="fh",
            options={"table": "t.csv", "id": "id", "formula": "y ~ 1", "se": "se"},
        )
        assert "report.html" in server.finished().get("files", ()), server.finished()
        server.send("POST", "api/quit")
        server.process.wait(60)
    assert list(tmp_path.glob("geosae-app-*")) == []
