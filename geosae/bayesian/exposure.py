"""Telling an exposure from its logarithm, which other programs take as an offset."""

import re

import numpy as np
from scipy.special import xlogy

from geosae.errors import DataWarning, warn
from geosae.io.keys.columns import refuse_rows
from geosae.linalg.blocks import Array

_LOG_NAME = re.compile(r"(^|_)(offset|(log|ln)(e|n|exp[a-z]*|pop[a-z]*|py[a-z]*|pers[a-z]*)?)(_|$)")
_REMEDY = (
    "exposure= (--exposure) takes the people, years or expected count itself. If the column holds "
    "logarithms, as an offset does, give exp() of it."
)


def check_exposure(counts: Array, exposure: Array, column: object, labels: object) -> None:
    """Refuse a negative exposure, and warn of one whose name or values are a logarithm's."""
    refuse_rows(exposure < 0, labels, f"Column {column!r} is negative", _REMEDY)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d]+", "_", str(column)).lower()
    if _LOG_NAME.search(words):
        warn(DataWarning, f"The exposure {column!r} is named like a logarithm. {_REMEDY}")
    elif _fits_as_logarithm(counts, exposure):
        warn(
            DataWarning,
            f"The exposure {column!r} looks like a logarithm, as the counts follow exp() of it far "
            f"better. {_REMEDY}",
        )


def _fits_as_logarithm(counts: Array, exposure: Array) -> bool:
    known = (counts >= 0) & (exposure > 0)
    counts, exposure = counts[known], exposure[known]
    # No population's logarithm is above 25, and few are whole numbers.
    if len(counts) < 10 or not counts.any() or exposure.max() > 25 or not (exposure % 1).any():
        return False
    plain, logged = _deviance(counts, exposure), _deviance(counts, np.exp(exposure))
    return logged < plain / 2 and plain - logged > 30


def _deviance(counts: Array, exposure: Array) -> float:
    """Of the Poisson model with one rate for all areas."""
    expected = exposure * counts.sum() / exposure.sum()
    return float(2 * xlogy(counts, counts / expected).sum())
