"""No-data, fill values, side files and class codes."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning
from tests.support import shapes

AREA = shapes({"a": shapely.box(0, 0, 400, 100)})
PLACE = (500_000, 9_200_100, 100, 32749)


@pytest.fixture
def row(tiff):
    return lambda values, kind="float32", **options: tiff(
        "v.tif", np.array([values], kind), *PLACE, **options
    )


@pytest.mark.parametrize("name", ["std", "sd", "stdev"])
def test_the_standard_deviation(row, name):
    found = gs.zonal(AREA, row([1, 1, 5, 5]), name)
    assert found.to_dict("list") == {"v_std": [pytest.approx(2)]}


def test_declared_no_data_is_left_out_or_counted_as_zero(row):
    file = row([0, -1, 4, 8], nodata=-1)
    assert_allclose(gs.zonal(AREA, file), 4)
    assert_allclose(gs.zonal(AREA, file, nodata=0), 6)
    assert_allclose(gs.zonal(AREA, file, nodata_as_zero=True), 3)
    assert_allclose(gs.zonal(AREA, file, nodata=[0, 4], nodata_as_zero=True), 2)
    with pytest.warns(DataWarning, match="no-data on most of a"):
        assert_allclose(gs.zonal(AREA, file, nodata=[0, 4]), 8)
    assert_allclose(gs.zonal(AREA, row([-77.7, -3.4028235e38, 4, 8]), nodata=[-77.7, -3.4e38]), 6)
    with pytest.raises(gs.InputError, match="nodata_as_zero"):
        gs.zonal(AREA, file, nodata="zero")


@pytest.mark.parametrize(
    ("fill", "kind"),
    [
        (-9999, "int16"),
        (-32768, "int16"),
        (65535, "uint16"),
        (2**31 - 1, "int32"),
        (-999.9, "float32"),
        (-3.4028235e38, "float32"),
        (9.96921e36, "float32"),
        (-np.inf, "float64"),
    ],
)
def test_an_undeclared_fill_is_left_out(row, fill, kind):
    with pytest.warns(DataWarning, match="looks like a fill"):
        found = gs.zonal(AREA, row([fill, 4, 5, 6], kind), ["mean", "min", "max"])
    assert_allclose(found, [[5, 4, 6]])


def test_values_that_may_be_real_are_kept(row):
    for values in ([-9999, -9000, -8000, -7000], [255, 200, 3, 0], [255, 0, 0, 255]):
        assert_allclose(gs.zonal(AREA, row(values)), np.mean(values))
    with pytest.warns(DataWarning, match="255 lies far"):
        assert_allclose(gs.zonal(AREA, row([255, 1, 2, 2], "uint8")), 65)


@pytest.mark.parametrize("inside", [None, -5])
def test_a_side_files_no_data_and_scale_are_obeyed(row, inside):
    file = row([-5, 2, 4, 6], nodata=inside)
    Path(f"{file}.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>-5.0E+00</NoDataValue>'
        "<Offset>1</Offset><Scale>0.5</Scale></PAMRasterBand></PAMDataset>"
    )
    assert_allclose(gs.zonal(AREA, file), 3)


def test_each_class_has_its_own_column(row):
    found = gs.zonal(AREA, row([110100111, 110100112, 110100112, 7], "int32"), "shares")
    right = {"v_share_7": 0.25, "v_share_110100111": 0.25, "v_share_110100112": 0.5}
    assert found.iloc[0].to_dict() == right
    found = gs.zonal(AREA, row([0.5, 0.5, 1.0000001, 1.0000002], "float64"), "shares")
    assert found.columns.tolist() == ["v_share_0.5", "v_share_1.0000001", "v_share_1.0000002"]
