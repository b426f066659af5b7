"""Regions of which a fit lacks some areas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning, muted
from tests.support import area_names, column

IDS = [*area_names(19), "city"]
SIZES = pd.Series([1000.0] * 19 + [9000.0], IDS)
GROUPS = pd.Series(["west"] * 10 + ["east"] * 10, IDS)


def table(years=None):
    rng = np.random.default_rng(0)
    made = pd.DataFrame({"x": rng.normal(size=20), "y": rng.normal(200, 9, 20), "se": 2.0}, IDS)
    if years is None:
        return made
    long = pd.concat([made.assign(year=year) for year in years])
    return long.assign(y=long["y"] + rng.normal(0, 6, len(long)))


@pytest.fixture(scope="module")
def without_city():
    return gs.fay_herriot("y ~ x", table().drop("city"), se="se")


@pytest.fixture(scope="module")
def with_a_gap():
    long = table([2021, 2022, 2023])
    with muted():
        kept = (long.index != "city") | (long["year"] != 2023)
        return gs.fay_herriot("y ~ x", long[kept], se="se", time="year")


def test_a_target_is_not_forced_onto_part_of_its_region(without_city):
    targets = {"west": 205, "east": 260}
    with pytest.warns(DataWarning, match=r"city \(50% of the people\) of east.*NOT benchmarked"):
        fit = gs.benchmark(without_city, targets=targets, sizes=SIZES, groups=GROUPS)
    assert column(fit, "estimate")[:10].mean() == pytest.approx(205)
    assert (column(fit, "adjustment")[10:] == 0).all()
    assert fit.options["benchmark"]["targets"] == {"y": {"west": 205}}


@pytest.mark.parametrize(("size", "said"), [(50, r"0\.552% of"), (np.nan, "size unknown")])
def test_a_tiny_or_unknown_part_is_only_named(without_city, size, said):
    options = {"groups": GROUPS, "sizes": SIZES.replace(9000, size)}
    with pytest.warns(DataWarning, match=f"city .{said}"):
        fit = gs.benchmark(without_city, targets={"west": 205, "east": 210}, **options)
        regions = gs.aggregate(fit, **options)
    assert_allclose(regions["estimate"], [205, 210])
    assert_allclose(regions["covered"], [1, 9000 / (9000 + size)])
    assert (regions["reliability"] == "reliable").all()


def test_a_region_covered_in_part_is_unreliable(without_city):
    with pytest.warns(DataWarning, match="city"):
        regions = gs.aggregate(without_city, GROUPS, sizes=SIZES)
    assert regions["covered"].tolist() == [1, 0.5]
    assert regions["reliability"].tolist() == ["reliable", "unreliable"]


def test_areas_of_other_regions_or_without_people_are_not_lacking(without_city):
    elsewhere = gs.aggregate(without_city, GROUPS.mask(GROUPS.index == "city", "far"), sizes=SIZES)
    empty = gs.aggregate(without_city, GROUPS, sizes=SIZES.replace(9000, 0))
    pd.testing.assert_frame_equal(elsewhere, empty)
    assert "covered" not in empty


def test_national_sizes_serve_one_province(without_city):
    with pytest.warns(DataWarning, match="never had: city"):
        fit = gs.benchmark(without_city, targets=205, sizes=SIZES)
    assert column(fit, "estimate").mean() == pytest.approx(205)


@pytest.mark.parametrize("keyed_by_period", [False, True])
def test_only_the_period_with_a_gap_is_left_alone(with_a_gap, keyed_by_period):
    rows, sizes = with_a_gap.estimates, SIZES
    if keyed_by_period:
        sizes = SIZES[rows["area"]].set_axis(pd.MultiIndex.from_frame(rows[["area", "time"]]))
    with pytest.warns(DataWarning, match=r"city \(32.1% of the people\) of all areas in 2023"):
        fit = gs.benchmark(with_a_gap, targets={2022: 205, 2023: 250}, sizes=sizes)
        whole = gs.aggregate(fit, sizes=sizes)
        untouched = gs.benchmark(with_a_gap, targets={2023: 250}, sizes=sizes)
    assert whole["estimate"][1] == pytest.approx(205)
    assert whole["reliability"].tolist() == ["reliable", "reliable", "unreliable"]
    assert (fit.estimates.query("time == 2023")["adjustment"] == 0).all()
    assert "benchmark" not in untouched.options
    gs.benchmark(with_a_gap, targets={2022: 205}, sizes=sizes)


def test_a_region_without_rows_in_a_period_is_named(with_a_gap):
    groups = GROUPS.mask(GROUPS.index == "city", "capital")
    targets = {2023: {"west": 205, "east": 210, "capital": 300}}
    with pytest.warns(DataWarning, match=r"city \(100% of the people\) of capital in 2023"):
        fit = gs.benchmark(with_a_gap, targets=targets, sizes=SIZES, groups=groups)
        assert len(gs.aggregate(fit, groups, sizes=SIZES)) == 8
    assert list(fit.options["benchmark"]["targets"]["2023"]) == ["west", "east"]
    with pytest.warns(DataWarning, match="no row for city in 2023"):
        assert len(gs.change(fit, 2021, 2023)) == 19
