"""GeoJSON has longitudes from -180 to 180, and areas are cut at the 180th meridian."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geosae as gs
from tests.support import shapes


def exported(areas, folder):
    table = pd.DataFrame({"estimate": 1.0}, areas.index)
    return gpd.read_file(gs.export(table, areas, folder / "out.geojson")).geometry.to_numpy()


@pytest.mark.parametrize("crs", [None, 3460, 3832, 3857, 4326])
def test_an_area_across_the_meridian_is_cut(tmp_path, crs):
    polygons = {
        "across": shapely.box(179.5, -17, 180.5, -16),
        "by": shapely.box(178, -17, 179, -16),
    }
    areas = shapes(polygons, 4326)
    across, beside = exported(areas.to_crs(3460).to_crs(crs) if crs else areas, tmp_path)
    halves = sorted(part.bounds for part in across.geoms)
    assert_allclose(halves, [(-180, -17, -179.5, -16), (179.5, -17, 180, -16)], atol=1e-3)
    assert all(part.exterior.is_ccw for part in across.geoms)
    assert_allclose(beside.bounds, (178, -17, 179, -16), atol=1e-6)


def test_longitudes_to_360_are_brought_into_range_and_others_stay(tmp_path):
    given = [
        shapely.box(300, 0, 310, 5),
        shapely.box(-180, -90, 180, -80),
        shapely.box(-100, 10, 100, 20),
    ]
    found = exported(shapes(dict(zip("abc", given)), 4326), tmp_path)
    assert shapely.equals(found, [shapely.box(-60, 0, -50, 5), *given[1:]]).all()


def test_points_are_brought_into_range(tmp_path):
    points = shapes({"a": shapely.Point(200, 5), "b": shapely.Point(180, 5), "c": None}, 4326)
    assert shapely.get_coordinates(exported(points, tmp_path)).tolist() == [[-160, 5], [180, 5]]
