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
PERMUTED_AREAS, _PERMUTATIONS = 2000, 999
# Shapiro and Wilk's W at a skewness of about 0.5, or with the tails of Student's t on 6 degrees.
_NEARLY_NORMAL = 0.985
_WEAK_MORAN = 0.05


def by_p(key: str, statistic: float, p: float, large: Any = True, **details: Any) -> Check:
    """A check that fires at the 5% level, if the departure is also `large` enough to matter."""
    fired = None if np.isnan(p) else bool(p < LEVEL and large)
    return Check(
        key, float(statistic), float(p), fired, details, slight=bool(p < LEVEL and not large)
    )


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
    statistic, p = stats.shapiro((values - values.mean()) / values.std())
    return by_p(key, statistic, p, large=statistic < _NEARLY_NORMAL)


def moran(
    key: str, values: Array, weights: sparse.csr_array, ids: pd.Index, **details: Any
) -> Check:
    """Moran's I over the areas that have a value, with a two-sided p-value."""
    order = ids.argsort()
    order = order[np.isfinite(values[order])]
    values, weights = values[order], weights[order][:, order]
    if not testable(values) or not weights.nnz:
        return Check(key, details=details)
    statistic, p = _moran_test(values - values.mean(), row_standardised(weights))
    return by_p(key, statistic, p, large=abs(statistic) > _WEAK_MORAN, **details)


def _moran_test(centred: Array, weights: sparse.csr_array) -> tuple[float, float]:
    """By seeded permutations or, for many areas, by their normal approximation."""
    count, total = len(centred), weights.sum()
    scale = count / total / (centred @ centred)
    statistic = float(scale * centred @ (weights @ centred))
    if count <= PERMUTED_AREAS:
        shuffled = np.random.default_rng(0).permuted(np.tile(centred, (_PERMUTATIONS, 1)), axis=1).T
        above = int((scale * (shuffled * (weights @ shuffled)).sum(axis=0) >= statistic).sum())
        return statistic, min(
            1.0, 2 * (min(above, _PERMUTATIONS - above) + 1) / (_PERMUTATIONS + 1)
        )
    from esda.moran import Moran
    from libpysal.weights import WSP

    with warnings.catch_warnings(action="ignore"):
        w = WSP(sparse.csr_matrix(weights)).to_W(silence_warnings=True)
        return statistic, float(Moran(centred, w, transformation="o", permutations=0).p_rand)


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
