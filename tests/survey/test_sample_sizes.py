"""Pooled variances keep what the design knows: its fpc, its clusters and their sizes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from tests.support import column, quiet

pytestmark = quiet("Data", "Boundary", "Mse")
POOLED = {"variance": "y_var", "n": "effective_clusters"}


def sample(clusters, sizes, seed=0, correlation=0.1):
    """Areas with so many clusters of such sizes, and records of variance 1."""
    rng, areas = np.random.default_rng(seed), np.repeat(range(len(clusters)), clusters)
    psu = np.repeat(range(len(areas)), np.repeat(sizes, clusters))
    y = np.sqrt(correlation) * rng.normal(size=len(areas))[psu]
    y += np.sqrt(1 - correlation) * rng.normal(size=len(psu))
    return pd.DataFrame({"area": areas[psu], "psu": psu, "y": y + np.sin(areas[psu])})


def test_an_area_that_was_counted_in_full_keeps_its_value():
    records = sample([4] * 300, [5] * 300)
    records["N"] = np.resize([4, 8, 4000], 300)[records.area]
    design = {"area": "area", "strata": "area", "cluster": "psu", "fpc": "N"}
    table = gs.direct(records, "y", **design)
    assert_allclose(table["unsampled_share"], np.resize([0, 0.5, 0.999], 300))
    fit = gs.fay_herriot("y ~ 1", table, **POOLED)
    true = table["unsampled_share"] * (0.1 + 0.9 / 5) / 4
    assert_allclose(column(fit, "direct_se") ** 2, true, rtol=0.15, atol=1e-6)
    assert_allclose(column(fit, "estimate")[::3], table.y[::3], atol=1e-5)
    rates = gs.direct(records.assign(y=records.y > 0), "y", **design)
    fit, inside = gs.bayes("y ~ 1", rates, **POOLED), rates.y.between(0.01, 0.99).to_numpy()
    full = inside & (rates["unsampled_share"] == 0).to_numpy()
    assert_allclose(column(fit, "estimate")[full], rates.y[full], atol=1e-3)


def test_areas_of_lone_households_beside_areas_of_clusters():
    table = gs.direct(sample([5, 3] * 400, [1, 10] * 400), "y", area="area", cluster="psu")
    found = column(gs.fay_herriot("y ~ 1", table, **POOLED), "direct_se") ** 2
    assert_allclose(found, [1 / 5, (0.1 + 0.9 / 10) / 3] * 400, rtol=0.12)


def test_the_design_effect_is_of_the_records_whatever_n_counts():
    records = sample([4] * 100, [10] * 100)
    table = gs.direct(records.assign(y=records.y > 0), "y", area="area", cluster="psu")
    by_records, by_clusters = (
        gs.bayes("y ~ 1", table, variance="y_var", n=n) for n in ("n", "effective_clusters")
    )
    assert by_clusters.design_effect == pytest.approx(by_records.design_effect)


@pytest.mark.parametrize("method", ["jk1", "fay", "bootstrap", "paired"])
def test_replicate_weights_give_away_the_effective_clusters(method):
    rng, records = np.random.default_rng(1), sample([1, 2, 3, 6] * 5, [8] * 20)
    records["w"] = rng.uniform(1, 3, len(records))
    factors = {
        "jk1": (1 - np.eye(60)) * 60 / 59,
        "fay": rng.choice([0.5, 1.5], (60, 64)),
        "bootstrap": rng.multinomial(59, np.full(60, 1 / 60), 100).T * 60 / 59,
        "paired": 1 + np.kron(np.eye(30), [[1], [-1]]),
    }[method][records.psu]
    calibrated = factors * rng.uniform(0.93, 1.07, factors.shape) * records[["w"]].to_numpy()
    records = records.join(pd.DataFrame(calibrated).add_prefix("rep"))
    design = {"area": "area", "weight": "w"}
    found = gs.direct(records, "y", **design, replicate_weights="rep", replicate_scale=1)
    right = gs.direct(records, "y", **design, cluster="psu")
    assert_allclose(found["effective_clusters"], right["effective_clusters"])


def test_the_bias_of_replicates_from_few_clusters_is_taken_out_before_pooling():
    """Of k equal clusters among many, the jackknife gives k/(k − 1) of the variance."""
    records = sample([2, 3, 6] * 20, [4] * 60)
    factors = pd.DataFrame((1 - np.eye(220)) * 220 / 219).add_prefix("rep")
    jackknife = {"replicate_weights": "rep", "replicate_method": "jk1"}
    table = gs.direct(records.join(factors, on="psu"), "y", area="area", **jackknife)
    assert_allclose(table["replicate_bias"], np.array([2, 3 / 2, 6 / 5] * 20) * 219 / 220)
    right = gs.fay_herriot("y ~ 1", gs.direct(records, "y", area="area", cluster="psu"), **POOLED)
    found = gs.fay_herriot("y ~ 1", table, **POOLED)
    assert_allclose(
        found.estimates[["estimate", "mse"]], right.estimates[["estimate", "mse"]], 1e-5
    )
