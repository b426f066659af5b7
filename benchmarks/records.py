"""Models of survey and census records."""

import json

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import ndtr

import geosae as gs
from benchmarks.inputs import REFERENCE, census_file
from benchmarks.measuring import Row, costs, memory, speed, timed


def unit() -> list[Row]:
    rng = np.random.default_rng(3)
    records = pd.DataFrame(
        {"area": rng.integers(500, size=1_000_000), "x": rng.normal(size=1_000_000)}
    )
    records["y"] = records.x + rng.normal(size=500)[records.area] + 2 * rng.normal(size=1_000_000)
    ours, fit = timed(
        lambda: gs.nested_error(
            "y ~ x", records, area="area", population=records.groupby("area").mean()
        ),
        2,
    )
    assert_allclose(fit.unit_variance, 4, 0.01)
    return [memory("Nested error, a million records in 500 areas", ours, 1)]


def _poverty_map(rows: int) -> float:
    file, survey = census_file(rows)
    formula = "income ~ " + " + ".join(f"x{at}" for at in range(6))
    ours, fit = timed(lambda: gs.empirical_best(formula, survey, file, area="area", line=5000), 1)
    poor = fit.estimates.query("response == 'head_count'")["estimate"]
    assert_allclose(poor.mean(), (survey["income"] < 5000).mean(), atol=0.02)
    return ours


def census() -> list[Row]:
    _poverty_map(50_000)
    small, case = _poverty_map(2_000_000), "Poverty map, 2 million rows, 200 replicates"
    one = timed(lambda: ndtr(np.random.default_rng(0).standard_normal(2_000_000)))[0]
    rows = [costs(case, small, "a pass for each replicate", 200 * one, 2), memory(case, small, 2)]
    large, case = _poverty_map(20_000_000), "The same, 20 million rows"
    return [*rows, costs(case, large, "2 million", small, 12), memory(case, large, 4)]


def eusilc() -> list[Row]:
    case = "Poverty map, eusilc, 50 replicates"
    if not REFERENCE.exists():
        return [(case, "skipped: no ../shared", "", True)]
    expected = json.loads((REFERENCE / "eusilc/expected.json").read_text())
    survey, people = (
        pd.read_csv(REFERENCE / "eusilc" / name) for name in ("sample.csv", "population.csv.gz")
    )
    formula = "eqIncome ~ gender + " + " + ".join(expected["terms"][2:])
    ours = timed(
        lambda: gs.empirical_best(
            formula, survey, people, area="district", line=10_900, replicates=50
        )
    )[0]
    return [speed(case, ours, "emdi's stated 178 s", 178, 1)]


CASES = (unit, census, eusilc)
