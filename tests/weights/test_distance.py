import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from shapely import box

import geosae as gs
from geosae.errors import GeometryWarning
from geosae.weights import distance_band, knn
from tests.support import area_names, grid, links, shapes


@pytest.mark.parametrize("crs", [4326, 3857, 32632, 3035])
def test_distances_are_kilometres_on_the_ground(crs):
    lon, lat = np.random.default_rng(0).uniform([8, 59], [12, 61], (40, 2)).T
    areas = gpd.GeoDataFrame(
        geometry=shapely.points(lon, lat), index=area_names(40), crs=4326
    ).to_crs(crs)
    km = (
        Geod(ellps="WGS84").inv(*np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat))[2]
        / 1000
    )
    np.fill_diagonal(km, np.inf)
    assert_allclose(distance_band(areas, 60, power=2).sparse.toarray(), (km <= 60) / km**2, 1e-5)
    assert (knn(areas, 3).sparse.toarray() == (km <= np.sort(km)[:, 2:3])).all()


def test_ties_do_not_depend_on_row_order():
    areas = grid(5).set_crs('LOCAL_CS["grid",UNIT["metre",1]]', allow_override=True)
    assert links(knn(areas, 2)) == links(knn(areas[::-1], 2))
    assert distance_band(areas, 1).n_edges == 80


def test_coincident_centroids():
    city = box(1000, 1000, 2000, 2000)
    areas = shapes(
        {"ring": box(0, 0, 3000, 3000) - city, "city": city, "next": box(3000, 1000, 4000, 2000)}
    )
    assert links(knn(areas, 1)) == {("ring", "city"), ("city", "ring"), ("next", "city")}
    assert distance_band(areas, 1).n_edges == 2
    with pytest.warns(GeometryWarning, match="coincide: city, ring"):
        assert_allclose(distance_band(areas, 5, power=1)["ring"][["city", "next"]], [1, 0.5], 1e-3)


def test_the_180th_meridian():
    split = shapely.MultiPolygon([box(179.9, 0, 180, 1), box(-180, 0, -179.9, 1)])
    areas = shapes(
        {
            "split": split,
            "west": box(179, 0, 179.9, 1),
            "east": box(-179.9, 0, -179, 1),
            "far": box(0, 0, 1, 1),
        },
        4326,
    )
    assert set(distance_band(areas, 70)["split"].index) == {"west", "east"}


def test_a_dense_band_is_refused_at_once():
    points = shapely.points(np.random.default_rng(0).uniform(size=(20_000, 2)))
    with pytest.raises(gs.InputError, match="dense.*Narrow the band"):
        distance_band(gpd.GeoDataFrame(geometry=points, crs=4326), 500)


def test_bad_arguments():
    areas = grid(2)
    for build, message in [
        (lambda: knn(areas, 4), "from 1 to 3"),
        (lambda: distance_band(areas, -1), "positive"),
        (lambda: distance_band(areas, 1, power=-1), "inverse distance"),
        (lambda: distance_band(areas.set_crs(4326, allow_override=True), 1), "out of that range"),
        (lambda: gs.weights.queen(areas.set_geometry(areas.centroid)), "needs polygons"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            build()
