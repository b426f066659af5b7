import json
import zipfile

import geopandas as gpd
import pytest
import shapely

import geosae as gs
from geosae.errors import GeometryWarning
from tests.support import grid, links

IDS = ["0101", "33.10", "Tégal", "x y"]


@pytest.fixture
def layer():
    return grid(2).reset_index(drop=True).assign(kode=IDS, luas=[1.5, 2, 3, 4])


def check(areas, layer):
    assert areas.index.tolist() == IDS and areas["luas"].tolist() == [1.5, 2, 3, 4]
    assert shapely.equals(areas.geometry.to_numpy(), layer.geometry.to_numpy()).all()


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.parquet"])
def test_formats(tmp_path, layer, name):
    (layer.to_parquet if name.endswith("parquet") else layer.to_file)(tmp_path / name)
    areas = gs.read_areas(tmp_path / name, "KODE")
    check(areas, layer)
    assert areas.crs.to_epsg() == 32749


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_mangled_shapefile(tmp_path, layer, encoding, zipped):
    layer.to_file(tmp_path / "a.shp", encoding=encoding)
    for part in list(tmp_path.iterdir()):
        part.rename(tmp_path / part.name.upper()) if part.suffix in (
            ".shp",
            ".dbf",
        ) else part.unlink()
    file = tmp_path / "A.SHP"
    if zipped:
        with zipfile.ZipFile(file := tmp_path / "a.zip", "w") as archive:
            archive.writestr("__MACOSX/maps/._A.SHP", "junk")
            for name in ("A.SHP", "A.DBF"):
                archive.write(tmp_path / name, f"../maps/{name}")
    before = set(tmp_path.iterdir())
    areas = gs.read_areas(file, "kode")
    check(areas, layer)
    assert set(tmp_path.iterdir()) == before and areas.crs is None
    assert gs.weights.queen(areas).n_edges == 12
    for needs_metres in (
        lambda: gs.weights.queen(areas, tolerance=5),
        lambda: gs.weights.distance_band(areas, 2),
    ):
        with pytest.raises(gs.InputError, match="no CRS.*crs="):
            needs_metres()
    assert links(gs.weights.distance_band(gs.read_areas(file, "kode", crs=32749), 1.1)) == links(
        gs.weights.rook(areas)
    )


def test_layers(tmp_path, layer):
    file = tmp_path / "a.gpkg"
    layer.set_geometry(layer.centroid).to_file(file, layer="capitals")
    layer.to_file(file, layer="districts")
    check(gs.read_areas(file, "kode"), layer)
    layer.head(1).to_file(file, layer="provinces")
    with pytest.raises(gs.InputError, match="districts, provinces.*layer="):
        gs.read_areas(file, "kode")
    check(gs.read_areas(file, "kode", layer="Districts"), layer)


def test_topojson(tmp_path):
    arcs = [[[1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0], [1, 0]], [[1, 0], [2, 0], [2, 1], [1, 1]]]
    shapes = [
        {"type": "Polygon", "id": name, "arcs": [ring]}
        for name, ring in (("01", [0, 1]), ("02", [2, -1]))
    ]
    topology = {
        "type": "Topology",
        "arcs": arcs,
        "objects": {"a": {"type": "GeometryCollection", "geometries": shapes}},
    }
    (tmp_path / "a.topojson").write_text(json.dumps(topology))
    areas = gs.read_areas(tmp_path / "a.topojson", "id")
    assert links(gs.weights.rook(areas)) == {("01", "02"), ("02", "01")} and areas.crs.is_geographic


def test_repairs_are_made_and_reported(tmp_path):
    geometry = [
        shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]),
        shapely.force_3d(shapely.box(2, 0, 3, 2), 7),
        shapely.box(3, 0, 4, 2),
        None,
    ]
    columns = {
        "id": ["bow", "twice", "Twice", "void"],
        "same": [1, 2, 2, 3],
        "differs": [1, 2, 3, 4],
    }
    gpd.GeoDataFrame(columns, geometry=geometry, crs=32749).to_file(tmp_path / "a.gpkg")
    with pytest.warns(GeometryWarning) as caught:
        areas = gs.read_areas(tmp_path / "a.gpkg", "id")
    for item, words in zip(
        caught, ["invalid polygon: bow", "one area: Twice", "empty for void"], strict=True
    ):
        assert words in str(item.message)
    assert areas.area.tolist()[:2] == [2, 4] and not areas.has_z.any()
    assert areas["same"].tolist() == [1, 2, 3] and areas["differs"].isna().tolist() == [
        False,
        True,
        False,
    ]
    assert gs.weights.describe(gs.weights.queen(areas)).islands == ["void"]


def test_unreadable_files_are_explained(tmp_path, layer):
    layer.to_file(tmp_path / "a.shp")
    with pytest.raises(gs.InputError, match="no column 'id'.*kode, luas"):
        gs.read_areas(tmp_path / "a.shp", "id")
    (tmp_path / "a.dbf").unlink()
    (tmp_path / "b.geojson").write_text("{")
    for name, message in (
        ("a.shp", "lacks its .dbf"),
        ("b.geojson", "cannot be read"),
        ("c.geojson", "Did you mean b.geojson"),
    ):
        with pytest.raises(gs.InputError, match=message):
            gs.read_areas(tmp_path / name, "kode")
