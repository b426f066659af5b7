"""What the periods of a table do to a fit over time."""

import numpy as np
import pandas as pd
import pytest

import geosae as gs
from geosae.effects.ar1 import Ar1
from geosae.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::geosae.errors.BoundaryWarning")
YEARS = [2016, 2018, 2020, 2022]
KEYS = {"area": "id", "time": "when"}


def survey(periods, correlation=0.6):
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(range(4), range(4)))
    effects = rng.multivariate_normal(np.zeros(4), correlation**lags, 40) + rng.normal(size=(40, 1))
    table = pd.DataFrame({"id": np.repeat([f"A{at}" for at in range(40)], 4), "when": periods * 40})
    counts = rng.poisson(30 * np.exp(0.3 * effects.ravel()))
    return table.assign(y=effects.ravel() + rng.normal(0, 0.5, 160), se=0.5, count=counts)


def with_blank(table, *years):
    last = table[table["when"] == 2022].assign(y=np.nan, se=np.nan, count=np.nan)
    return pd.concat([table, *(last.assign(when=year) for year in years)], ignore_index=True)


@pytest.mark.parametrize("correlation", [0.6, -0.6])
def test_periods_without_data_leave_fay_herriot_alone(correlation):
    table = survey(YEARS, correlation)
    options = {"se": "se", "sampling_autocorrelation": correlation / 2, **KEYS}
    before = gs.fay_herriot("y ~ when", table, **options).estimates
    after = gs.fay_herriot("y ~ when", with_blank(table, 2015, 2019, 2023), **options).estimates
    columns = ["estimate", "rmse"]
    np.testing.assert_allclose(after[columns][:160], before[columns], atol=1e-5)
    assert after["rmse"][160:].min() > before["rmse"].max()


@pytest.mark.parametrize("correlation", [0.6, -0.6])
def test_periods_without_data_leave_bayes_alone(correlation):
    table = survey(YEARS, correlation)
    before, after = (
        gs.bayes("count ~ when", own, family="poisson", **KEYS).estimates[["estimate", "rmse"]]
        for own in (table, with_blank(table, 2019, 2023))
    )
    # The grid and the sweeps are approximate, and follow the number of rows.
    np.testing.assert_allclose(after[:160], before, rtol=1e-3)


@pytest.mark.parametrize(("correlation", "half_way"), [(0.64, 0.8), (0.0, 0.0), (-0.64, 0.0)])
def test_a_period_between_two_steps(correlation, half_way):
    effect = Ar1(np.zeros(3, dtype=int), np.arange(3), np.array([0, 0.5, 1]))
    expected = [[1, half_way, correlation], [half_way, 1, half_way], [correlation, half_way, 1]]
    prior = effect.at(correlation)
    np.testing.assert_allclose(prior.solve(np.eye(3)), expected)
    difference = (
        effect.at(correlation + 1e-6).values - effect.at(correlation - 1e-6).values
    ) / 2e-6
    np.testing.assert_allclose(prior.slope_values, difference, atol=1e-6)


@pytest.mark.parametrize(
    ("periods", "value"),
    [
        (["2010-2014", "2011-2015", "2012-2016", "2013-2017"], 0.8),
        (["2010-2014", "2012-2016", "2014-2018", "2016-2020"], 0.6),
        (["Oct-Dec 2019", "Nov-Jan 2020", "Dec-Feb 2020", "Jan-Mar 2020"], 0.67),
    ],
)
def test_overlapping_periods_suggest_their_correlation(periods, value):
    table = survey(periods)
    with pytest.warns(DataWarning, match=f"overlap.*sampling_autocorrelation={value} "):
        gs.fay_herriot("y ~ 1", table, se="se", **KEYS)
    gs.fay_herriot("y ~ 1", table, se="se", sampling_autocorrelation=value, **KEYS)


def test_bayes_advises_periods_that_do_not_overlap():
    table = survey(["2010-2014", "2011-2015", "2015-2019", "2020-2024"])
    with pytest.warns(DataWarning, match="Keep only periods that do not overlap"):
        gs.bayes("y ~ 1", table, family="normal", se="se", **KEYS)
    gs.bayes("y ~ 1", table[table["when"] != "2011-2015"], family="normal", se="se", **KEYS)


@pytest.mark.parametrize(
    "fit",
    [
        lambda table: gs.fay_herriot(
            "y ~ x", table.assign(x=table["count"][1:]), se="se", incomplete="drop", **KEYS
        ),
        lambda table: gs.fay_herriot("y ~ 1", table, se="se", **KEYS),
        lambda table: gs.spatial_panel("y ~ count", table, model="none", effects="fixed", **KEYS),
    ],
)
def test_unread_periods_are_reported_once(fit):
    with pytest.warns(DataWarning) as said:
        fit(survey(["alpha", "beta", "gamma", "delta"]))
    assert sum("order alpha, beta, delta, gamma" in str(own.message) for own in said) == 1
