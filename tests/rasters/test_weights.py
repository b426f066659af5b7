"""Weights keep their people on any grid."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

import geosae as gs
from geosae.errors import DataWarning
from tests.support import shapes

pytestmark = pytest.mark.filterwarnings("ignore:The weights lie on another grid")
SQUARE = shapes({"a": shapely.box(30, 0, 31, 1)}, 4326)
RAMP = np.tile(np.arange(10.0), (10, 1))


def pixels(values, x, y, step):
    rows, columns = np.indices(values.shape).reshape(2, -1)
    left, top = x + step * columns, y - step * rows
    return shapely.box(left, top - step, left + step, top)


@pytest.mark.parametrize("seed", range(8))
def test_any_two_grids_give_what_intersecting_their_pixels_gives(tiff, seed):
    rng = np.random.default_rng(seed)
    grids = []
    for step in rng.uniform(0.08, 0.7, 2):
        side = int(1.4 / step) + 1
        corner = 30 - rng.uniform(0, 0.3), 1 + rng.uniform(0, 0.3)
        grids.append((rng.integers(0, 4, (side, side)).astype(float), *corner, step))
    grids[1][0][:] += rng.uniform(1, 50, grids[1][0].shape)
    outline = shapely.multipoints(rng.uniform([30, 0], [31, 1], (9, 2))).convex_hull
    holed = outline - outline.centroid.buffer(0.07)
    polygons = {"holed": holed, "parts": SQUARE.geometry.iloc[0] - outline.buffer(0.1)}
    stats = ["sum", "mean", "std", "shares"]
    table = gs.zonal(
        shapes(polygons, 4326), tiff("v.tif", *grids[0]), stats, tiff("w.tif", *grids[1])
    )
    values = grids[0][0].ravel()
    for name, polygon in polygons.items():
        parts = shapely.intersection(pixels(*grids[0]), polygon)
        overlaps = shapely.area(shapely.intersection(parts[:, None], pixels(*grids[1])))
        people = overlaps @ grids[1][0].ravel() / grids[1][3] ** 2
        mean = np.average(values, weights=people)
        std = np.average((values - mean) ** 2, weights=people) ** 0.5
        shares = [
            people[values == own].sum() / people.sum() for own in np.unique(values[people > 0])
        ]
        row = table.loc[name].to_numpy()
        assert_allclose(row[:3], [people @ values, mean, std], 1e-6, 1e-9)
        assert_allclose(row[3:][row[3:] > 0], shares, 1e-5)


@pytest.mark.parametrize("value_step", [1, 0.1, 0.013])
@pytest.mark.parametrize("weight_step", [0.5, 0.1, 0.01, 0.037])
def test_a_weighted_sum_depends_on_neither_grid(tiff, value_step, weight_step):
    ones = tiff("v.tif", np.ones((90, 90)), 30, 1, value_step)
    people = tiff("w.tif", np.full((110, 110), 5000 * weight_step**2), 29.995, 1.005, weight_step)
    assert_allclose(gs.zonal(SQUARE, ones, "sum", people), 5000, 1e-6)


@pytest.mark.parametrize("step", [700, 9000, 60_000])
def test_weights_in_another_crs_keep_their_people(tiff, step):
    side = 180_000 // step + 1
    x, y = Transformer.from_crs(4326, 6933, always_xy=True).transform(29.9, 1.1)
    people = tiff("w.tif", np.full((side, side), step**2 / 1e6), x, y, step, 6933)
    square_km = SQUARE.to_crs(6933).area.iloc[0] / 1e6
    ones = tiff("ones.tif", np.ones((12, 12)), 29.9, 1.1, 0.1)
    assert_allclose(gs.zonal(SQUARE, ones, "sum", people), square_km, 1e-6)
    found = gs.zonal(SQUARE, tiff("v.tif", RAMP, 30, 1, 0.1), ["mean", "std", "max"], people)
    assert_allclose(found.iloc[0], [4.5, np.arange(10).std(), 9], 5e-3)


def test_no_data_fills_and_negative_weights_are_nobody(tiff):
    lights, people = tiff("v.tif", RAMP, 30, 1, 0.1), np.full((102, 102), -200.0)
    people[5::10, 5], people[1:81, 42:47] = 1, 1  # 10 people at 0, and 400 at 4
    place, stats = (29.995, 1.005, 0.01), ["sum", "mean", "std"]
    right = [[1600, 1600 / 410, 4 * (10 * 400) ** 0.5 / 410]]
    marked = tiff("marked.tif", people, *place, nodata=-200)
    assert_allclose(gs.zonal(SQUARE, lights, stats, marked), right, 1e-6)
    for fill, words in ((-200, "negative pixels"), (65535, "65535 looks like a fill")):
        unmarked = tiff("w.tif", np.where(people < 0, fill, people), *place)
        with pytest.warns(DataWarning, match=words):
            assert_allclose(gs.zonal(SQUARE, lights, stats, unmarked), right, 1e-6)


def test_weights_that_cover_a_part_or_nothing_are_named(tiff):
    lights = tiff("v.tif", RAMP, 30, 1, 0.1)
    tile = tiff("w.tif", np.ones((10, 2)), 30, 1, 0.1)
    with pytest.warns(DataWarning, match="weights cover only a part of a,"):
        assert_allclose(gs.zonal(SQUARE, lights, weights=tile), 0.5)
    east = shapes({"east": shapely.box(30.5, 0, 31, 1)}, 4326)
    with pytest.warns(DataWarning, match="blank for east"):
        found = gs.zonal(east, lights, ["sum", "shares", "max"], tile)
    assert_allclose(found, [[np.nan, 9]])


@pytest.mark.parametrize("crs", [4326, 4269])
def test_small_windows_give_the_same(tiff, monkeypatch, crs):
    for module in ("bands", "sources"):
        monkeypatch.setattr(f"geosae.rasters.{module}.CELLS_AT_ONCE", 2000)
    world = np.random.default_rng(0).uniform(1, 9, (180, 360))
    values = tiff("v.tif", world, -180, 90, 1)
    people = tiff("w.tif", np.roll(world, 180, 1), 0, 90, 1, crs)
    area = shapes({"a": shapely.box(-40, -40, 40, 40)}, 4326)
    assert_allclose(
        gs.zonal(area, values, "sum", people), (world[50:130, 140:220] ** 2).sum(), 1e-5
    )
