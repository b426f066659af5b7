"""What release 6d92373 offered and wrote keeps working. format1/ was written by that release."""

import json
import shlex
import shutil
from functools import partial

import geopandas as gpd
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import geosae as gs
from geosae.cli import app
from geosae.layers.layer import Field
from geosae.layers.reading import read_layer
from tests.release import interface
from tests.support import ROOT

STORED = ROOT / "tests/release/format1"
RELEASED = json.loads((STORED / "interface.json").read_text())


def test_released_calls_keep_their_arguments_defaults_and_positions():
    now = interface.calls()
    for name, arguments in RELEASED["calls"].items():
        positional = [argument for argument in arguments if "POSITIONAL" in argument]
        assert now[name][: len(positional)] == positional
        assert set(arguments) <= set(now[name])
        assert not [added for added in set(now[name]) - set(arguments) if "required" in added]


def test_released_flags_keep_their_defaults():
    now = interface.flags()
    for command, flags in RELEASED["flags"].items():
        for flag, meaning in flags.items():
            assert now[command][flag] in (meaning, f"{meaning} repeatable"), (command, flag)
        assert not [flag for flag in now[command].keys() - flags if "req" in now[command][flag]]


def test_released_attributes_are_still_there():
    now = interface.attributes()
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(now[name])


@pytest.mark.parametrize("kind", ["gpkg", "shp", "geojson", "parquet"])
def test_stored_layers_open_whole(kind):
    table = pd.read_csv(STORED / "fh/estimates.csv", dtype={"area": str})
    # That release's GeoJSON has no place for the user's limits.
    layer = read_layer(STORED / f"fh/estimates.{kind}", None, "4,6" if kind == "geojson" else None)
    assert layer.thresholds == (4, 6)
    assert layer.areas.index.tolist() == table["area"].tolist()
    for name in table.select_dtypes(float):
        assert_allclose(layer.numbers(Field("y", name)), table[name], 1e-14)

    table = pd.read_csv(STORED / "panel/estimates.csv")
    layer = read_layer(STORED / f"panel/estimates.{kind}")
    for year, rows in table.groupby("time"):
        assert_allclose(layer.numbers(Field("y", "residual", str(year))), rows["residual"], 1e-14)


@pytest.mark.parametrize("name", ["w.gwt", "w.csv", "w.xlsx", "matrix.csv", "matrix.xlsx", "w.gal"])
def test_stored_weights_keep_their_values(name):
    areas = gs.read_areas(STORED / "map.geojson", "id")
    built = gs.weights.queen(areas) if name == "w.gal" else gs.weights.distance_band(areas, 20, 1)
    stored = gs.weights.read(STORED / name).adjacency
    assert stored.to_dict() == pytest.approx(built.adjacency.to_dict(), rel=1e-12)


@pytest.mark.parametrize("folder", ["fh", "panel"])
def test_a_stored_command_writes_the_same_again_over_its_old_outputs(folder, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = json.loads((STORED / folder / "fit.json").read_text())
    result = CliRunner().invoke(app, [*shlex.split(before["command"])[1:], "--overwrite"])
    assert result.exit_code == 0, result.output
    after = json.loads((tmp_path / folder / "fit.json").read_text())
    assert before.keys() <= after.keys() and set(before["outputs"]) <= set(after["outputs"])
    assert before["options"].items() <= after["options"].items()
    assert after["loglik"] == pytest.approx(before["loglik"], rel=1e-9)
    workbook = partial(pd.read_excel, engine="openpyxl")
    for name, read in {"csv": pd.read_csv, "xlsx": workbook, "shp": gpd.read_file}.items():
        old, new = (
            pd.DataFrame(read(f"{root}/{folder}/estimates.{name}")) for root in (STORED, ".")
        )
        pd.testing.assert_frame_equal(new, old, rtol=1e-6)
