"""No result depends on the CRS, on how longitudes are counted, or on how a raster is stored."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

import geosae as gs
from geosae.errors import DataWarning
from tests.support import run, shapes

WORLD = np.random.default_rng(0).uniform(1, 9, (180, 360))  # from 180° W and 90° N
STATS = ["sum", "min", "max"]
BLOCK = WORLD[:12, :12].copy()
AREA = shapes({"a": shapely.box(31, 1, 41, 11)}, 4326)
INNER = BLOCK[1:11, 1:11]
RIGHT = [[INNER.sum(), INNER.min(), INNER.max()]]


@pytest.mark.parametrize("first", [-180, 0, 20, -360])
@pytest.mark.parametrize("west", [178, -2, 183, -182, 18])
def test_longitudes_a_turn_apart_are_one_place(tiff, first, west):
    # The first column is repeated at the end, as some publishers do.
    columns = (np.arange(361) + first + 180) % 360
    raster = tiff("v.tif", WORLD[:, columns], first, 90, 1)
    area = shapes({"a": shapely.box(west, -18, west + 4, -16)}, 4326)
    under = WORLD[106:108, (np.arange(4) + west + 180) % 360]
    assert_allclose(gs.zonal(area, raster, STATS), [[under.sum(), under.min(), under.max()]])
    people = tiff("w.tif", WORLD, -180, 90, 1)
    assert_allclose(gs.zonal(area, raster, "sum", people), (under**2).sum())


@pytest.mark.parametrize("crs", [3460, 3832, 32760, 3857, 4326])
def test_an_area_across_the_180th_meridian_in_any_crs(tiff, crs):
    ring = shapely.box(178, -19, 182, -15) - shapely.box(180, -18, 181, -17)
    area = shapes({"a": ring.segmentize(0.02)}, 4326).to_crs(3460).to_crs(crs)
    right = WORLD[105:109, [358, 359, 0, 1]].sum() - WORLD[107, 0]
    assert_allclose(gs.zonal(area, tiff("v.tif", WORLD, -180, 90, 1), "sum"), right, 1e-5)
    # A projected world has an edge there too.
    edge = Transformer.from_crs(4326, 6933, always_xy=True).transform(180, 0)[0]
    world = tiff("p.tif", np.ones((100, 360)), -edge, 0, edge / 180, 6933)
    size = shapes({"a": shapely.affinity.translate(ring, -90)}, 4326).to_crs(6933).area.iloc[0]
    assert_allclose(gs.zonal(area, world, "sum"), size / (edge / 180) ** 2, 1e-5)


def test_the_whole_world_and_a_polar_cap(tiff):
    raster = tiff("v.tif", np.roll(WORLD, 180, 1), 0, 90, 1)
    bands = {"all": shapely.box(-180, -90, 180, 90), "south": shapely.box(-180, -90, 180, -80)}
    sums = [[WORLD.sum()], [WORLD[170:].sum()]]
    assert_allclose(gs.zonal(shapes(bands, 4326), raster, "sum"), sums)
    radius = Transformer.from_crs(4326, 3031, always_xy=True).transform(0, -80)[1]
    cap = shapes({"south": shapely.Point(0, 0).buffer(radius, 500)}, 3031)
    assert_allclose(gs.zonal(cap, raster, "sum"), sums[1:], 1e-5)


@pytest.mark.parametrize("crs", [4326, 3857, 6933])
def test_the_share_of_land_does_not_depend_on_the_rasters_crs(tiff, crs):
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform([-1, 11, 0], [0, 30, 70])
    step = y[1] / 100
    north = np.repeat([[1], [0]], [200, 101], axis=0) * np.ones((1, 4), "uint8")
    raster = tiff("v.tif", north, x[0], 300 * step, ((x[1] - x[0]) / 4, step), crs)
    found = gs.zonal(
        shapes({"a": shapely.box(0, 0, 10, 60)}, 4326), raster, ["mean", "sd", "shares"]
    )
    share = 1 - 0.5 / np.sin(np.radians(60))  # on a sphere
    right = [share, (share * (1 - share)) ** 0.5, 1 - share, share]
    assert_allclose(found.iloc[0], right, atol=2e-3)


@pytest.mark.parametrize(("across", "down"), [(1, -1), (-1, 1), (-1, -1)])
def test_south_up_and_mirrored_rasters(tiff, across, down):
    corner = (30 if across > 0 else 42), (12 if down > 0 else 0)
    raster = tiff("v.tif", BLOCK[::down, ::across], *corner, (across, down))
    area = shapes({"a": shapely.box(31, 7, 34, 11)}, 4326)
    assert_allclose(gs.zonal(area, raster, "sum"), BLOCK[1:5, 1:4].sum())
    upright = tiff("u.tif", BLOCK, 30, 12, 1)
    assert_allclose(gs.zonal(area, upright, "sum", raster), (BLOCK[1:5, 1:4] ** 2).sum())


@pytest.fixture
def tiles(tiff):
    """They overlap, one is south-up, and one has a collar of no-data."""
    collared = BLOCK[:, :7].copy()
    collared[:, 6] = -1
    return [
        tiff("parts/pop_1.tif", collared, 30, 12, 1, nodata=-1),
        tiff("parts/pop_2.tif", BLOCK[:8, 4:], 34, 12, 1),
        tiff("parts/pop_3.tif", BLOCK[:5:-1, 5:], 35, 0, (1, -1)),
    ]


def test_tiles_make_one_raster(tiles):
    folder = tiles[0].parent
    for raster, name in ((tiles, "pop"), (folder, "parts"), (f"{folder}/pop_*", "pop")):
        found = gs.zonal(AREA, raster, STATS)
        assert found.columns[0] == f"{name}_sum"
        assert_allclose(found, RIGHT)
    assert_allclose(gs.zonal(AREA, tiles[::-1], STATS), RIGHT)
    assert_allclose(gs.zonal(AREA, tiles, STATS, nodata_as_zero=True), RIGHT)
    assert_allclose(gs.zonal(AREA, tiles, "sum", folder), (INNER**2).sum())
    with pytest.warns(DataWarning, match="only a part of a"):
        gs.zonal(AREA, tiles[:2])


def test_many_tiles_round_the_globe(tiff):
    files = [tiff(f"{at}.tif", WORLD[:, at : at + 10], at - 180, 90, 1) for at in range(0, 360, 9)]
    assert_allclose(
        gs.zonal(shapes({"a": shapely.box(0, 0, 360, 5)}, 4326), files, "sum"), WORLD[85:90].sum()
    )
    fiji = shapes({"a": shapely.box(178, 0, 182, 5)}, 4326)
    assert_allclose(
        gs.zonal(fiji, [files[0], files[-1]], "sum"), WORLD[85:90, [-2, -1, 0, 1]].sum()
    )


def test_files_that_are_not_tiles_of_one_raster(tiff, tmp_path):
    first = tiff("a.tif", BLOCK, 30, 12, 1)
    for place, reason in (
        ((42.5, 12, 1), "line up"),
        ((42, 12, 2), "size"),
        ((42, 12, 1, 3857), "CRS"),
    ):
        with pytest.raises(gs.InputError, match=f"not tiles of one raster.*{reason}"):
            gs.zonal(AREA, [first, tiff("b.tif", BLOCK, *place)])
    for nothing in ([], tmp_path / "none*.tif"):
        with pytest.raises(gs.InputError, match="GeoTIFF"):
            gs.zonal(AREA, nothing)
    with pytest.warns(DataWarning, match="overlap with different values"):
        assert_allclose(gs.zonal(AREA, [first, tiff("b.tif", BLOCK + 1, 30, 12, 1)], STATS), RIGHT)


def test_the_command_takes_tiles_and_no_data(tiles, tiff, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    AREA.to_file("map.gpkg")
    tiff("gaps.tif", np.where(BLOCK > 3, 2, 0), 30, 12, 1)
    listed = " ".join(f"parts/{tile.name}" for tile in tiles)
    for flags, right in {
        f"{listed} --tiles --stats sum": {"pop_sum": INNER.sum()},
        "parts 'parts/*.tif' --stats sum": {"parts_sum": INNER.sum(), "pop_sum": INNER.sum()},
        "gaps.tif --nodata 0": {"gaps_mean": 2},
        "gaps.tif --nodata 2 --nodata-as-zero": {"gaps_mean": 0},
    }.items():
        run(f"zonal map.gpkg {flags} --id id --out out.csv --overwrite")
        assert pd.read_csv("out.csv", index_col=0).iloc[0].to_dict() == pytest.approx(right)
