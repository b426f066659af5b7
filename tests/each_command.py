"""Runs every command once, with no test library. `make lowest` does so on the oldest libraries."""

import os
import shlex
import tempfile

import numpy as np
import rasterio
from typer.testing import CliRunner

import geosae as gs
from geosae.cli import app
from geosae.options.commands import COMMANDS
from tests.app.driving import Server

AREAS = "--id district --areas map.gpkg"
SURVEY = "survey.csv --id district --formula"
LINES = [
    "demo",
    f"check java.csv {AREAS}",
    "weights map.gpkg --id district --out w.gal",
    "direct survey.csv --id district --response income --weight weight --out direct.csv",
    f"fh java.csv {AREAS} --formula food~x1 --se food_se --hotspots --export xlsx --out fh",
    f"bayes {SURVEY} poor~1 --weight weight --out bayes",
    f"unit {SURVEY} income~schooling --population means.csv --out unit",
    f"ebp {SURVEY} income~schooling --census census.parquet --line 450000 --replicates 5 --out ebp",
    f"poststratify {SURVEY} poor~schooling --census census.parquet --out rates",
    "panel sales.csv --id state --time year --formula logc~logp --model none --out panel",
    "run unit --out again",
    "map fh/estimates.gpkg --out map.png",
    "table fh panel --out table.docx",
    "zonal map.gpkg ones.tif --id district --out zonal.csv",
    "qgis --zip plugin.zip",
]


def write_files():
    java, people = gs.datasets.central_java(), gs.datasets.households(14_000)
    java.data.to_csv("java.csv")
    java.areas.to_file("map.gpkg")
    people.data.assign(poor=(people.data["income"] < 600_000) * 1).to_csv("survey.csv", index=False)
    people.census.to_parquet("census.parquet")
    people.census.groupby("district")["schooling"].mean().to_csv("means.csv")
    gs.datasets.cigarettes().data.to_csv("sales.csv", index=False)
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, 108, 0, -0.1, -5)}
    with rasterio.open("ones.tif", "w", "GTiff", 50, 50, 1, dtype="float32", **place) as raster:
        raster.write(np.ones((1, 50, 50), "float32"))


if __name__ == "__main__":
    assert {line.split()[0] for line in LINES} | {"app"} == set(COMMANDS)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_files()
        for line in LINES:
            result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
        with Server(folder) as server:
            assert server.upload("a.csv", "id,y\na,1\nb,2\n") == 200
            assert server.ask("look", options={"table": "a.csv"})["table"]["rows"] == 2
    print("Every command ran.")
