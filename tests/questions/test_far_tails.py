"""Areas of which so little is known that a far tail would decide their means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning
from tests.support import area_names, column

IDS = area_names(60)
SIZES = pd.Series(1.0, IDS)


def lognormal_fit(sd, unsampled=1):
    """The variance is known, so an unsampled area is lognormal about the others' mean."""
    values = np.exp(np.random.default_rng(0).normal(0, sd, 60))
    values[:unsampled] = np.nan
    table = pd.DataFrame({"y": values, "cv": 1.0}, IDS)
    return gs.fay_herriot("y ~ 1", table, cv="cv", transform="log", area_variance=sd**2)


@pytest.mark.parametrize("sd", [2, 3, 6])
def test_a_wide_lognormal_gets_its_median(sd, tmp_path):
    with pytest.warns(DataWarning, match="a0 that a far tail"):
        fit = lognormal_fit(sd)
    row, centre = fit.estimates.iloc[0], np.nanmean(np.log(column(fit, "direct")))
    reach = 1.959964 * sd * np.sqrt(1 + 1 / 59)
    assert_allclose(
        np.log([row.lower, row.estimate, row.upper]), centre + reach * np.arange(-1, 2), atol=1e-3
    )
    assert row.rmse == pytest.approx((row.upper - row.lower) / 3.919928)
    assert row.reliability == "unreliable"
    page = gs.write_report(fit, None, tmp_path / "report.html").read_text("utf-8")
    assert "For 1 of the estimates a far tail" in page


def test_a_narrower_lognormal_keeps_its_mean():
    row = lognormal_fit(1.4).estimates.iloc[0]
    assert row.estimate == pytest.approx(row.synthetic * np.exp(1.4**2 / 2))


def test_a_region_of_many_vague_areas_follows_the_sum_of_their_draws():
    with pytest.warns(DataWarning, match="far tail"):
        fit = lognormal_fit(3, unsampled=20)
    groups = pd.Series(["vague"] * 20 + ["known"] * 40, IDS)
    with pytest.warns(DataWarning, match="in vague that a far tail"):
        region = gs.aggregate(fit, groups, sizes=SIZES).iloc[0]
    rng, centre = np.random.default_rng(1), np.nanmean(np.log(column(fit, "direct")))
    logs = rng.normal(centre, 3 / np.sqrt(40), (100_000, 1)) + rng.normal(0, 3, (100_000, 20))
    expected = np.quantile(np.exp(logs).mean(axis=1), [0.025, 0.5, 0.975])
    assert_allclose([region.lower, region.estimate, region.upper], expected, 0.15)


def test_an_area_without_a_count_does_not_swamp_an_outbreak():
    table = pd.DataFrame({"people": 100_000, "cases": 0.0}, IDS)
    table.iloc[:8, 1] = [np.nan, 120, 45, 8, 210, 1, 2, 1]
    with pytest.warns(DataWarning, match="a0 that a far tail"):
        fit = gs.bayes("cases ~ 1", table, family="poisson", exposure="people", per=100_000)
    estimate = pd.Series(column(fit, "estimate"), IDS)
    assert gs.exceedance(fit, estimate)["probability"][0] == pytest.approx(0.5, abs=1e-3)
    whole = gs.aggregate(fit, sizes=SIZES).iloc[0]
    assert whole.estimate == pytest.approx(387 / 60, rel=0.02) and whole.cv < 50
    adjusted = gs.benchmark(fit, targets=7, sizes=SIZES, method="difference").estimates.iloc[0]
    assert adjusted.upper > fit.estimates["upper"][0] / 2


def test_one_estimate_near_zero_does_not_decide_a_mean_cv():
    table = pd.DataFrame({"y": [1e-9, 10, 10, 10, 20, 20, 20, 20], "se": 1.0}, IDS[:8])
    fit = gs.fay_herriot("y ~ 1", table, se="se")
    expected = (300 + 3 * 10 + 4 * 5) / 8
    assert fit.precision()["direct_cv"][0] == pytest.approx(expected)
    assert gs.compare({"fit": fit})["mean_cv"][0] == pytest.approx(expected)


def test_a_poverty_maps_unsampled_mean_is_a_median_where_areas_differ_hugely():
    rng, area = np.random.default_rng(0), np.arange(60).repeat(10)
    census = pd.DataFrame({"id": np.array(IDS)[area]})
    logs = rng.normal(0, 2.5, 60)[area] + rng.normal(0, 0.3, 600)
    survey, options = census.assign(y=np.exp(logs))[10:], {"indicators": ["mean"], "replicates": 10}
    with pytest.warns(DataWarning, match="mean in a0 that a far tail"):
        fit = gs.empirical_best("y ~ 1", survey, census, area="id", errors="normal", **options)
    with pytest.warns(DataWarning, match="mean in a0 that a far tail"):
        drawn = gs.empirical_best("y ~ 1", survey, census, area="id", **options)
    row = fit.estimates.set_index("area").loc["a0"]
    assert 0.5 < drawn.estimates.set_index("area").estimate["a0"] / row.estimate < 2
    assert row.estimate == pytest.approx(np.exp(logs[10:].mean() + fit.unit_variance / 2))
    assert row.upper / row.estimate == pytest.approx(np.exp(1.959964 * fit.area_variance**0.5))
