import sqlite3
from functools import partial
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.layers.reading import read_layer
from tests.support import column, grid, made_up_fit

KINDS = ["gpkg", "shp", "geojson", "parquet", "csv", "xlsx"]
VALUES = np.array([-4.0, 1, 2, 3, 5, 8, 13, 21])


def read_back(file):
    kind = file.suffix[1:]
    if kind in ("csv", "xlsx"):
        read = pd.read_csv if kind == "csv" else partial(pd.read_excel, engine="openpyxl")
        return read(file, dtype={"id": str})
    if kind == "parquet":
        return gpd.read_parquet(file)
    frame = gpd.read_file(file, layer=0)
    if kind == "shp":
        return frame.rename(
            columns=pd.read_csv(file.with_name(f"{file.stem}_fields.csv")).set_index("field")[
                "name"
            ]
        )
    return frame


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e6, 3e-5, 1e-12])
def test_every_format_reads_back(tmp_path, kind, scale):
    areas = grid(3).assign(
        fid=7, geom="é", **{"a long attribute": 1.5, "a long attribute too": 2, "y_cv": "old"}
    )
    areas.index = pd.Index([f"0{number}.10" for number in range(9)], name="id")
    fit = made_up_fit(VALUES * scale, scale / 3, ids=areas.index[:0:-1])
    frame = read_back(gs.export(fit, areas, tmp_path / f"out.{kind}"))
    assert frame["id"].tolist() == areas.index.tolist()
    assert frame.loc[
        0, ["fid", "geom", "a long attribute", "a long attribute too", "y_cv_2"]
    ].tolist() == [7, "é", 1.5, 2, "old"]
    for name in ("estimate", "mse", "cv", "direct", "lower"):
        assert_allclose(frame[f"y_{name}"], [np.nan, *column(fit, name)[::-1]], 1e-12)
    assert frame["y_reliability"][1:].tolist() == column(fit, "reliability")[::-1].tolist()
    if kind not in ("csv", "xlsx"):
        shapes = areas.to_crs(4326) if kind == "geojson" else areas
        assert frame.crs == shapes.crs
        assert frame.normalize().geom_equals_exact(shapes.normalize(), 1e-12, align=False).all()
        layer = read_layer(tmp_path / f"out.{kind}")
        assert_allclose(layer.numbers(layer.fields("y", "mse")[0]), frame["y_mse"])


def test_long_response_names_do_not_collide_in_a_shapefile(tmp_path, java):
    table = java.data.rename(columns={"y1": "pengeluaran makanan", "y2": "pengeluaran lainnya"})
    fit = gs.fay_herriot(
        ["pengeluaran makanan ~ x1", "pengeluaran lainnya ~ x3"], table, se=["se1", "se2"]
    )
    frame = (
        read_back(gs.export(fit, java.areas, tmp_path / "a.shp"))
        .set_index("district")
        .loc[table.index]
    )
    for response in fit.responses:
        assert_allclose(frame[f"{response}_direct_se"], column(fit, "direct_se", response))


@pytest.mark.parametrize("kind", ["gpkg", "shp"])
def test_a_panel_has_a_field_per_period_and_a_long_table(
    tmp_path, fit_cigarettes, cigarettes, kind
):
    fit = fit_cigarettes()
    frame = read_back(gs.export(fit, cigarettes.areas, tmp_path / f"p.{kind}")).set_index("state")
    rows = fit.estimates.query("time == 1970").set_index("area").loc[frame.index]
    assert_allclose(
        frame[["logc_estimate_1970", "logc_residual_1970", "logc_effect"]],
        rows[["estimate", "residual", "effect"]],
    )
    assert len(read_layer(tmp_path / f"p.{kind}").fields("logc", "residual")) == 6
    pd.testing.assert_frame_equal(
        pd.read_csv(gs.export(fit, None, tmp_path / "p.csv")), fit.estimates
    )


def styles_in(file):
    with sqlite3.connect(file) as database:
        return database.execute(
            "SELECT f_table_name, styleName, styleQML, useAsDefault FROM layer_styles"
        ).fetchall()


def test_styles_have_the_classes_of_the_pictures(tmp_path, java, java_fit):
    styles = styles_in(gs.export(java_fit, java.areas, tmp_path / "a.gpkg"))
    assert [(name, default) for _, name, _, default in styles] == [
        ("food_estimate", 1),
        ("food_cv", 0),
        ("nonfood_estimate", 0),
        ("nonfood_cv", 0),
    ]
    for _, name, text, _ in styles:
        response, mapped = name.split("_")
        legend = gs.choropleth(java_fit, java.areas, mapped, response).get_legend()
        style = ElementTree.fromstring(text)
        assert [item.get("label") for item in style.iter("range")] == [
            item.get_text() for item in legend.get_texts()
        ]
        colours = [
            item.get("value") for item in style.iter("Option") if item.get("name") == "color"
        ]
        assert colours == [
            ",".join(str(round(255 * part)) for part in patch.get_facecolor())
            for patch in legend.get_patches()
        ]
    gs.export(java_fit, java.areas, tmp_path / "a.shp")
    assert ElementTree.parse(tmp_path / "a.qml").find("renderer-v2").get("attr") in gpd.read_file(
        tmp_path / "a.shp"
    )


def test_users_text_stays_text(tmp_path):
    name, areas = '</qgis><a b="&', grid(3).rename({"r0c0": "=cmd()"})
    fit = made_up_fit(np.append(VALUES, 9), response=name, ids=areas.index)
    style = ElementTree.fromstring(styles_in(gs.export(fit, areas, tmp_path / "a.gpkg"))[0][2])
    assert style.find("renderer-v2").get("attr") == f"{name}_estimate"
    area, direct = openpyxl.load_workbook(gs.export(fit, areas, tmp_path / "a.xlsx"))["estimates"][
        2
    ][:2]
    assert (area.value, area.data_type, direct.value, direct.data_type) == ("=cmd()", "s", -4, "n")


def test_unreliable_estimates_can_be_blanked(tmp_path):
    fit = made_up_fit(VALUES)
    table = pd.read_csv(gs.export(fit, None, tmp_path / "a.csv", blank_unreliable=True))
    assert (
        table["estimate"].isna().tolist()
        == (table["cv"] > 50).tolist()
        == table["upper"].isna().tolist()
    )
    assert table["estimate"].isna().any() and fit.estimates["estimate"].notna().all()


def test_nothing_is_lost(tmp_path, java, java_fit):
    file = tmp_path / "a.gpkg"
    java.areas.to_file(file, layer="mine")
    with pytest.raises(gs.InputError, match="overwrite=True"):
        gs.export(java_fit, java.areas, file)
    with pytest.raises(gs.InputError, match="input file"):
        gs.export(java_fit, gs.read_areas(file, "district"), file, overwrite=True)
    for _ in range(2):
        gs.export(java_fit, java.areas, file, overwrite=True)
    assert set(pyogrio.list_layers(file)[:, 0]) == {"mine", "a", "layer_styles"}
    assert len(gpd.read_file(file, layer="mine")) == len(gpd.read_file(file, layer="a")) == 35
    assert len(styles_in(file)) == 4 and [item.name for item in tmp_path.iterdir()] == ["a.gpkg"]


def test_a_replaced_shapefile_loses_its_old_crs(tmp_path, java, java_fit):
    gs.export(java_fit, java.areas, tmp_path / "a.shp")
    gs.export(
        java_fit, java.areas.set_crs(None, allow_override=True), tmp_path / "a.shp", overwrite=True
    )
    assert gpd.read_file(tmp_path / "a.shp").crs is None


@pytest.mark.parametrize("kind", ["gpkg", "shp", "parquet"])
def test_a_layer_remembers_the_users_cv_limits(java, java_fit, tmp_path, kind):
    file = gs.export(java_fit.with_reliability((4, 5.25)), java.areas, tmp_path / f"out.{kind}")
    assert read_layer(file).thresholds == (4, 5.25)
