"""A small made-up survey."""

import numpy as np
import pandas as pd

import geosae as gs
from tests.support import area_names, planar_matrix, standardised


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


def clustered(seed=0, areas=30, rho=0.6):
    """Records in 1 to 4 clusters of unequal size; the last five areas have none."""
    rng = np.random.default_rng(seed)
    matrix, names = planar_matrix(areas, rng), np.array(area_names(areas))
    effects = np.linalg.solve(np.eye(areas) - rho * standardised(matrix), rng.normal(size=areas))
    homes = np.repeat(np.arange(areas - 5), rng.integers(1, 5, areas - 5))
    psu = np.repeat(np.arange(len(homes)), rng.integers(2, 8, len(homes)))
    population = pd.DataFrame(rng.normal(size=(areas, 2)), names, ["x", "z"])
    records = pd.DataFrame({"area": names[homes[psu]], "psu": psu, "x": rng.normal(size=len(psu))})
    records["z"] = population["z"].to_numpy()[homes[psu]]
    records["w"] = rng.lognormal(0, 0.4, len(homes))[psu] * rng.uniform(1, 2, len(psu))
    noise = 0.7 * rng.normal(size=len(homes))[psu] + 1.5 * rng.normal(size=len(psu))
    records["y"] = 10 + records["x"] - records["z"] + effects[homes[psu]] + noise
    return records, population, matrix
