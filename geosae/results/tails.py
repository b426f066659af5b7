"""Summaries that a far tail would decide, and what stands in for them.

On a log scale with a standard deviation above about 1.5, a mean and its RMSE say more about
values beyond the 95% interval than about those inside. The estimate is then the median, and the
RMSE is that of a normal with the same interval.
"""

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, warn
from geosae.inputs.transforms import Link
from geosae.io.keys.columns import name_rows
from geosae.linalg.blocks import Array
from geosae.results.intervals import Z95, Estimated, normal_limits

# In a mean of CVs, a higher one counts as this. It is about the CV at which a tail takes over.
_HIGHEST_CV = 300.0


def far_tailed(moments: Estimated) -> Array:
    """Where the mean is outside the interval, or its RMSE is above half the interval's width."""
    mean, variance, lower, upper = moments
    wild = (mean < lower) | (mean > upper) | (np.sqrt(variance) > (upper - lower) / 2)
    return wild & (upper - lower > 1e-9 * np.abs(upper))


def tailed_rows(link: Link, centre: Array, variance: Array) -> Array:
    """Where a far tail of a normal on the link's scale would decide its mean on the natural one."""
    tailed = np.zeros(centre.shape, dtype=bool)
    if link.name is None:
        return tailed
    wide = variance > 1
    centre, spread = centre[wide], np.sqrt(variance[wide])
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    values = link.inverse(np.minimum(centre[:, None] + spread[:, None] * nodes, 300))
    mean = values @ weights / weights.sum()
    mse = (values - mean[:, None]) ** 2 @ weights / weights.sum()
    tailed[wide] = far_tailed(Estimated(mean, mse, *normal_limits(link, centre, spread)))
    return tailed


def without_tails(figures: Estimated, median: Array, tailed: Array) -> Estimated:
    """With the median, and an MSE from the interval, where a figure is `tailed`."""
    from_interval = ((figures.upper - figures.lower) / (2 * Z95)) ** 2
    return figures._replace(
        estimate=np.where(tailed, median, figures.estimate),
        mse=np.where(tailed, from_interval, figures.mse),
    )


def mean_cv(cvs: pd.Series) -> float:
    """The mean of the finite CVs, which a few estimates near 0 cannot decide."""
    return float(cvs[np.isfinite(cvs)].clip(upper=_HIGHEST_CV).mean())


def warn_of_medians(tailed: Array, responses: list[str], labels: pd.Index) -> None:
    """Name the (rows, D) figures whose estimate is a median."""
    for response, own in zip(responses, tailed.T):
        if own.any():
            warn(
                DataWarning,
                f"So little is known of {response} in {name_rows(own, labels)} that a far tail "
                "would decide its mean. The estimate there is the median, and the RMSE is the "
                "interval's width over 3.92. Quote the interval, or add covariates that explain "
                "the differences between areas.",
            )
