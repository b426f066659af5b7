"""The tests that several model families share."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from geosae.errors import listing
from geosae.linalg.blocks import Array
from geosae.modelling.result import Check
from geosae.weights.alignment import row_standardised

LEVEL = 0.05
PERMUTED_AREAS = 2000


def by_p(key: str, statistic: float, p: float, **details: Any) -> Check:
    """A check that fires at the 5% level."""
    return Check(key, float(statistic), float(p), None if np.isnan(p) else bool(p < LEVEL), details)


def testable(values: Array) -> bool:
    """Whether there are enough values, and they vary by more than rounding."""
    return len(values) >= 5 and np.ptp(values) > 1e-10 * np.abs(values).max()


def normality(key: str, values: Array) -> Check:
    """Shapiro-Wilk; beyond 5,000 values, where its p-value fails, on a seeded sample of them."""
    values = np.sort(values[np.isfinite(values)])
    if not testable(values):
        return Check(key)
    if len(values) > 5000:
        values = np.random.default_rng(0).choice(values, 5000, replace=False)
    return by_p(key, *stats.shapiro((values - values.mean()) / values.std()))


def moran(
    key: str, values: Array, weights: sparse.csr_array, ids: pd.Index, **details: Any
) -> Check:
    """Moran's I over the areas that have a value, with a two-sided p-value."""
    order = ids.argsort()
    order = order[np.isfinite(values[order])]
    values, weights = values[order], weights[order][:, order]
    if not testable(values) or not weights.nnz:
        return Check(key, details=details)
    from esda.moran import Moran
    from libpysal.weights import WSP

    w = WSP(sparse.csr_matrix(row_standardised(weights))).to_W(silence_warnings=True)
    permutations = 999 * (len(order) <= PERMUTED_AREAS)
    # esda draws from NumPy's global generator, which is the user's.
    state = np.random.get_state()
    try:
        np.random.seed(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = Moran(values, w, transformation="o", permutations=permutations)
    finally:
        np.random.set_state(state)
    return by_p(
        key, result.I, min(1.0, 2 * result.p_sim) if permutations else result.p_rand, **details
    )


def outliers(residuals: Array, ids: pd.Index) -> Check:
    """Areas with a standardised residual beyond both 3 and Bonferroni's limit."""
    count = int(np.isfinite(residuals).sum())
    sizes = np.abs(np.nan_to_num(residuals)).reshape(len(ids), -1).max(axis=1)
    limit = max(3.0, float(stats.norm.isf(LEVEL / 2 / count)))
    worst = np.argsort(-sizes)[: (sizes > limit).sum()]
    p = min(1.0, 2 * count * float(stats.norm.sf(sizes.max())))
    return Check(
        "outliers",
        float(sizes.max()),
        p,
        bool(len(worst)),
        {"areas": listing(ids[worst]), "limit": limit},
    )
