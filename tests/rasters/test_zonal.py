"""Rasters whose answers are known by construction."""

import sys

import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import from_origin

import geosae as gs
from geosae.errors import DataWarning
from tests.support import shapes

VALUES = np.arange(16).reshape(4, 4)
# Half of the pixels 0 and 2, and all of 1; a speck in pixel 5.
AREAS = shapes({"strip": shapely.box(50, 300, 250, 400), "speck": shapely.box(110, 210, 111, 211)})


@pytest.fixture
def write(tmp_path):
    def write(
        name, *bands, size=100, corner=(500_000, 9_200_400), crs=32749, scale=None, **options
    ):
        profile = {
            "count": len(bands),
            "height": len(bands[0]),
            "width": bands[0].shape[1],
            "dtype": bands[0].dtype,
        }
        with rasterio.open(
            tmp_path / name,
            "w",
            "GTiff",
            crs=crs,
            transform=from_origin(*corner, size, size),
            **profile,
            **options,
        ) as file:
            file.write(np.array(bands))
            if scale:
                file.scales, file.offsets = [scale[0]] * len(bands), [scale[1]] * len(bands)
        return tmp_path / name

    return write


def test_exact_coverage_in_any_crs(write):
    file = write("night lights.tif", VALUES.astype("int16"))
    for areas in (AREAS, AREAS.to_crs(4326)):
        table = gs.zonal(areas, file, ["mean", "sum"])
        assert table.columns.tolist() == ["night_lights_mean", "night_lights_sum"]
        assert_allclose(table, [[1, 2], [5, 5e-4]], 1e-5)
    table = gs.zonal(AREAS, file, ["min", "max", "shares"], name="a")
    assert_allclose(table.loc["strip"], [0, 2, 0.25, 0.5, 0.25, 0])


def test_no_data_scale_offset_and_bands(write):
    file = write(
        "a.tif", VALUES.astype("uint8"), 2 * VALUES.astype("uint8"), nodata=0, scale=(0.5, 10)
    )
    assert_allclose(
        gs.zonal(AREAS, file).loc["strip", ["a_band1_mean", "a_band2_mean"]],
        [10 + 2 / 3, 10 + 4 / 3],
    )
    assert_allclose(gs.zonal(AREAS, file, "min", band=2)["a_min"], [11, 15])
    floats = write("b.tif", np.where(VALUES == 0, np.nan, VALUES))
    assert gs.zonal(AREAS, floats).iloc[0, 0] == pytest.approx(4 / 3)


def test_population_weights_on_the_same_a_finer_and_another_grid(write):
    file, people = write("a.tif", VALUES * 1.0), np.tile([2.0, -1, 6, 1], (4, 1))
    strip = AREAS.iloc[:1]
    for weights in (
        write("same.tif", people, nodata=-1),
        write("fine.tif", np.kron(people, np.ones((2, 2))), size=50, nodata=-1),
    ):
        assert_allclose(
            gs.zonal(strip, file, ["mean", "shares"], weights).iloc[0], [1.5, 0.25, 0, 0.75]
        )
    with pytest.warns(DataWarning, match="another grid"):
        assert gs.zonal(strip, file, weights=write("odd.tif", np.ones((20, 20)), size=33)).iloc[
            0, 0
        ] == pytest.approx(1)


def test_pixels_in_degrees_count_by_their_area(write):
    file = write("a.tif", np.array([[1.0], [0]]), size=30, corner=(0, 60), crs=4326)
    found = gs.zonal(shapes({"a": shapely.box(0, 0, 30, 60)}, 4326), file).iloc[0, 0]
    assert found == pytest.approx(1 - 0.5 / np.sin(np.radians(60)), rel=1e-3)


def test_areas_off_the_raster_are_blank_or_named(write):
    areas = shapes({"far": shapely.box(900, 0, 950, 50), "half": shapely.box(300, 0, 500, 100)})
    with pytest.warns(DataWarning) as said:
        table = gs.zonal(areas, write("a.tif", VALUES * 1.0), ["mean", "sum", "shares"])
    assert table.loc["far"].isna().all() and table.loc["half"].tolist() == [15, 15, 1]
    assert "blank for far" in str(said[-2].message) and "a part of half" in str(said[-1].message)


def test_only_a_local_geotiff_is_opened(tmp_path, write, monkeypatch):
    real = write("real.tif", VALUES * 1.0)
    (tmp_path / "a.tif").write_text(
        f"<VRTDataset><SourceFilename>{real}</SourceFilename></VRTDataset>"
    )
    for path in (tmp_path / "a.tif", f"/vsizip/{tmp_path}/a.zip/a.tif", real.as_uri()):
        with pytest.raises(gs.InputError, match="GeoTIFF"):
            gs.zonal(AREAS, path)
    monkeypatch.setitem(sys.modules, "exactextract", None)
    with pytest.raises(gs.InputError, match=r"pip install.*geosae\[raster\]"):
        gs.zonal(AREAS, real)
