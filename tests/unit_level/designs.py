"""A small made-up survey."""

import numpy as np
import pandas as pd

import geosae as gs


def survey(seed=0, areas=15):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas - 1), rng.integers(1, 8, areas - 1))
    population = pd.DataFrame({"x": rng.normal(size=areas), "z": rng.normal(size=areas), "N": 20})
    records = pd.DataFrame(
        {
            "area": area,
            "x": rng.normal(size=len(area)),
            "z": population.z[area].to_numpy(),
            "k": rng.uniform(0.5, 2, len(area)),
        }
    )
    records["y"] = (
        10 + records.x + rng.normal(size=areas)[area] + records.k * rng.normal(size=len(area))
    )
    return records, population


def fit_survey(records, population, **options):
    return gs.nested_error("y ~ x + z", records, area="area", population=population, **options)
