"""Files as R, Stata, SPSS, GeoDa and GIS programs write them."""

import json
import sqlite3
import subprocess
from contextlib import closing
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning, IdWarning
from tests.support import column, grid, links, program, quiet

R_SCRIPT = """
suppressMessages({library(spdep); library(haven); library(foreign)})
d <- read.csv("clean.csv", stringsAsFactors = TRUE, colClasses = c(id = "factor"))
d$city <- d$city == 1
write.csv(d, "a.csv"); write.csv2(d, "b.csv")
write.table(d, "c.txt"); write.table(d, "d.tsv", sep = "\\t")
write.dta(d, "e.dta"); write_dta(d, "f.dta"); write_sav(d, "g.sav"); write.dbf(d, "h.dbf")
nb <- cell2nb(5, 5)
write.nb.gal(nb, "rows.gal"); write.sn2gwt(listw2sn(nb2listw(nb)), "rows.gwt")
write.csv(listw2sn(nb2listw(nb)), "edges.csv")
m <- nb2mat(nb); rownames(m) <- as.character(d$id); write.csv(m, "matrix.csv")
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("r"), np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": [f"{3325 - at:05}" for at in range(25)],
            "road": ["None", "Dirt", "Paved", "Dirt", "None"] * 5,
        }
    )
    table = table.assign(city=np.arange(25) % 2, y=rng.normal(20, 3, 25).round(3), v=1.5)
    table.loc[3, "y"] = np.nan
    table.to_csv(folder / "clean.csv", index=False)
    subprocess.run(
        [program("Rscript"), "-e", R_SCRIPT], cwd=folder, check=True, capture_output=True
    )
    return folder, table.set_index("id")


@pytest.mark.parametrize(
    "name", ["a.csv", "b.csv", "c.txt", "d.tsv", "e.dta", "f.dta", "g.sav", "h.dbf"]
)
def test_tables_from_r(from_r, name):
    folder, clean = from_r
    table = gs.read_table(folder / name, "id")
    fit, plain = (gs.fay_herriot("y ~ road + city", own, variance="v") for own in (table, clean))
    assert table.index.tolist() == clean.index.tolist() and table["city"].sum() == 12
    assert_allclose(column(fit, "estimate"), column(plain, "estimate"))


@quiet("Id")
@pytest.mark.parametrize("name", ["rows.gal", "rows.gwt", "edges.csv", "matrix.csv"])
def test_neighbours_from_spdep(from_r, name):
    folder, table = from_r
    areas = grid(5).set_axis(table.index)
    assert links(gs.weights.read(folder / name, areas=areas)) == links(gs.weights.rook(areas))
    if name == "rows.gal":
        with pytest.warns(IdWarning, match="may be the rows"):
            gs.weights.read(folder / name)
        with pytest.raises(gs.InputError, match="far apart"):
            gs.weights.read(folder / name, areas=areas.sample(frac=1, random_state=0))


def test_geodas_distances_are_no_weights_but_our_own_files_keep_theirs(tmp_path, java):
    inverse = gs.weights.distance_band(java.areas, 60, 1)
    far = (1 / inverse.adjacency).reset_index()
    gs.weights.write(gs.weights.from_edges(far), tmp_path / "ours.gwt")
    assert_allclose(
        np.sort(gs.weights.read(tmp_path / "ours.gwt").adjacency), np.sort(far["weight"])
    )
    body = (tmp_path / "ours.gwt").read_text().partition("\n")[2]
    (tmp_path / "geoda.gwt").write_text(f'0 35 "C:\\My data\\java.shp" district\n{body}')
    with pytest.warns(DataWarning, match="are distances"):
        assert set(gs.weights.read(tmp_path / "geoda.gwt").adjacency) == {1}


def test_statas_matrix_and_one_without_ids(tmp_path):
    (tmp_path / "w.txt").write_text("3\n11 0 .5 .5\n12 1 0 0\n13 1 0 0\n")
    assert links(gs.weights.read(tmp_path / "w.txt")) == {
        ("11", "12"),
        ("11", "13"),
        ("12", "11"),
        ("13", "11"),
    }
    np.savetxt(tmp_path / "w.csv", (1 - np.eye(4)) / 3, "%.4f", ",")
    with pytest.raises(gs.InputError, match="ids in its first row"):
        gs.weights.read(tmp_path / "w.csv")


def test_labelled_codes_are_categories_and_real_codes_stay_ids(tmp_path, java):
    table = java.data.reset_index().assign(
        code=3301 + np.arange(35), zone=np.arange(35) % 3 * 4 + 1
    )
    labels = {
        "code": dict(zip(table.code, table.district)),
        "zone": {1: "coast", 5: "hill", 9: "town"},
    }
    pyreadstat.write_sav(
        table.drop(columns="district"), str(tmp_path / "t.sav"), variable_value_labels=labels
    )
    read = gs.read_table(tmp_path / "t.sav", "code")
    with pytest.warns(DataWarning, match="1 = coast"):
        gs.direct(read.assign(whole="all"), "zone", area="whole")
    fit = gs.fay_herriot("food ~ zone", read, se="food_se", w=gs.weights.queen(java.areas))
    assert (
        fit.coefficients["term"].tolist() == ["Intercept", "zone[T.hill]", "zone[T.town]"]
        and read.index[0] == "3301"
    )


@pytest.mark.parametrize(
    ("values", "kind", "ids"),
    [
        (["11-01-02", "2011-01-03"], "geojson", None),
        (["11:01:00", "11:02:00"], "geojson", None),
        (np.float32([33.01, 33.02]), "parquet", ["33.01", "33.02"]),
        ([Decimal("3301.00"), Decimal("3302.00")], "parquet", ["3301", "3302"]),
    ],
)
def test_an_id_comes_back_as_it_was_written(tmp_path, values, kind, ids):
    areas, file = grid(2)[:2].reset_index(drop=True).assign(code=values), tmp_path / f"a.{kind}"
    (areas.to_parquet if kind == "parquet" else areas.to_file)(file)
    assert gs.read_areas(file, "code").index.tolist() == (ids or values)


def test_an_id_that_is_the_features_own_key(tmp_path):
    areas = grid(2).reset_index(drop=True).assign(code=[7, 3, 9, 12])
    areas.to_file(tmp_path / "a.gpkg", FID="code")
    areas.to_file(tmp_path / "a.geojson", ID_FIELD="code")
    assert gs.read_areas(tmp_path / "a.gpkg", "code").index.tolist() == ["3", "7", "9", "12"]
    assert gs.read_areas(tmp_path / "a.geojson", "id").index.tolist() == ["7", "3", "9", "12"]


@pytest.mark.parametrize(
    ("codec", "note"),
    [("utf-8", "65001"), ("cp1250", "ANSI 1250"), ("iso8859-2", "88592"), ("cp1250", None)],
)
def test_a_declared_code_page_is_obeyed(tmp_path, codec, note):
    grid(1).reset_index(drop=True).assign(name="Łódź").to_file(
        tmp_path / "a.shp", encoding=codec.replace("iso", "ISO-")
    )
    (tmp_path / "a.cpg").write_text(note or "")
    if note is None:
        data = (tmp_path / "a.dbf").read_bytes()
        (tmp_path / "a.dbf").write_bytes(data[:29] + b"\xc8" + data[30:])
    assert gs.read_areas(tmp_path / "a.shp", "name").index[0] == "Łódź"


def test_a_file_cannot_open_another(tmp_path):
    grid(1).to_file(other := tmp_path / "other.gpkg")
    pointer = (
        f"<OGRVRTDataSource><OGRVRTLayer name='other'><SrcDataSource>{other}"
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    linked = json.loads(grid(1).to_json()) | {
        "crs": {"type": "link", "properties": {"href": other.as_uri()}}
    }
    files = dict.fromkeys(["a.geojson", "a.gpkg", "a.vrt", "a.fgb"], pointer)
    files |= {
        "b.json": json.dumps({"note": pointer}),
        "c.geojson": json.dumps(linked).replace("link", "l\\u0069nk"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    grid(1).to_file(tmp_path / "d.gpkg")
    with closing(sqlite3.connect(tmp_path / "d.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = 1")
        statement = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{other}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [statement])
    for name in (*files, "d.gpkg"):
        with pytest.raises(gs.InputError, match="GIS file|as a link|another file"):
            gs.read_areas(tmp_path / name, "id")


@quiet("Geometry")
@pytest.mark.parametrize("kind", ["gpkg", "shp", "geojson", "parquet", "csv", "xlsx"])
def test_any_geometry_and_column_goes_to_every_format(tmp_path, kind):
    areas = grid(3)
    shapes = areas.geometry.to_list()
    shapes[:3] = (
        shapely.GeometryCollection([shapes[0], shapes[0].boundary]),
        shapes[1].centroid,
        None,
    )
    odd = {
        "list": [["a", 1]] * 9,
        "object": [{"k": at if at % 2 else "s"} for at in range(9)],
        "bytes": b"\xff",
        "mixed": [1, "a", None] * 3,
        "when": pd.Timestamp("2020-01-01", tz="Asia/Jakarta"),
        "span": pd.Timedelta(days=1),
        "class": pd.Categorical(["a"] * 9),
        "exact": Decimal("1.5"),
        "centre": areas.centroid,
    }
    areas = areas.assign(**odd).set_geometry(shapes, crs=areas.crs)
    table = pd.DataFrame({"y": np.arange(9.0)}, areas.index)
    file = gs.export(table, areas, tmp_path / f"a.{kind}")
    back = gs.read_table(file, "id", totals="keep")
    assert (
        back["y"].tolist() == list(range(9))
        and json.loads(str(back["list"].iloc[0]).replace("'", '"'))[0] == "a"
    )
    if kind == "shp":
        assert gpd.read_file(file).area.sum() == 7e6
    assert len(gs.choropleth(table, areas, "y").collections[0].get_paths()) == 9
