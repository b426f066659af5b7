import numpy as np
import pandas as pd

import geosae as gs
from tests.support import area_names, planar_matrix, standardised


def random_panel(seed, areas=25, periods=4, model="lag", rho=0.4, islands=0, matrix=None):
    """A long table stacked period by period, its weights, and the dense W."""
    rng = np.random.default_rng(seed)
    matrix = planar_matrix(areas, rng) if matrix is None else matrix
    matrix[:islands] = matrix[:, :islands] = 0
    W, ids = standardised(matrix), area_names(areas)
    spread = np.linalg.inv(np.eye(areas) - rho * W)
    x, z, noise = rng.normal(size=(3, areas, periods))
    mean = 1 + x - 0.5 * z + rng.normal(size=(areas, 1))
    y = mean + spread @ noise if model == "error" else spread @ (mean + noise)
    columns = {name: values.ravel("F") for name, values in {"y": y, "x": x, "z": z}.items()}
    table = pd.DataFrame(
        {"area": ids * periods, "time": np.repeat(np.arange(periods), areas), **columns}
    )
    return table, gs.weights.from_matrix(matrix, ids), W


def fit_panel(table, w, formula="y ~ x + z", **options):
    return gs.spatial_panel(formula, table, **{"area": "area", "time": "time", "w": w} | options)
