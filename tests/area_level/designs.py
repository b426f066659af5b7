"""Seeded random area-level designs, drawn without geosae."""

import numpy as np
import pandas as pd

import geosae as gs
from tests.area_level.dense import Dense
from tests.support import area_names, planar_matrix, standardised


def random_design(seed, areas=40, size=2, spatial=True, strength=1.0, rho=0.5, holes=True, **model):
    """Arguments for `fay_herriot`, and the same problem for the dense implementation."""
    rng = np.random.default_rng(seed)
    ids = area_names(areas)
    raw = planar_matrix(areas, rng) * rng.uniform(0.5, 2, (areas, areas))
    raw *= rng.uniform(size=raw.shape) > 0.1
    raw[:2] = raw[:, :2] = 0
    weights = standardised(raw)
    mixing = rng.normal(size=(areas, size, size + 3))
    sampling = mixing @ mixing.swapaxes(1, 2) / (size + 3)
    shocks = rng.normal(size=(areas, size)) @ (np.eye(size) + 0.2) * strength
    effects = np.linalg.solve(np.eye(areas) - spatial * rho * weights, shocks)
    y = effects + (np.linalg.cholesky(sampling) @ rng.normal(size=(areas, size, 1)))[:, :, 0]
    table, designs, formulas = pd.DataFrame(index=ids), [], []
    for at in range(size):
        covariates = rng.normal(size=(areas, at + 1))
        names = [f"x{at}{number}" for number in range(at + 1)]
        y[:, at] += 10 + covariates.sum(axis=1)
        if holes:
            y[[1, 5, 7 + at], at] = np.nan
        table[names], table[f"y{at}"], table[f"v{at}"] = covariates, y[:, at], sampling[:, at, at]
        designs.append(np.column_stack([np.ones(areas), covariates]))
        formulas.append(f"y{at} ~ {' + '.join(names)}")
    covariance = {}
    for a in range(size):
        for b in range(a):
            table[f"c{b}{a}"], covariance[f"y{b}", f"y{a}"] = sampling[:, a, b], f"c{b}{a}"
    shuffle = rng.permutation(areas)
    arguments = {
        "formula": formulas,
        "data": table,
        "variance": [f"v{at}" for at in range(size)],
        "covariance": covariance,
        "w": gs.weights.from_matrix(raw[shuffle][:, shuffle], np.array(ids)[shuffle])
        if spatial
        else None,
        "method": model.get("method", "reml"),
        "area_covariance": "unstructured" if model.get("unstructured") else "diagonal",
    }
    return arguments, Dense(y, designs, sampling, weights if spatial else None, **model)
