"""Candidates that know the direct estimates' sampling errors, as those from the same survey do."""

import numpy as np
from scipy.special import chdtr

from geosae.candidates.coding import Coded
from geosae.errors import DataWarning, listing, warn
from geosae.linalg.blocks import Array

_LEVEL = 1e-4
# Errors may be overstated, so a candidate must also leave under this share of the residuals.
_LEFT = 0.6


def warn_of_leaks(terms: Coded, response: str, y: Array, precision: Array, design: Array) -> bool:
    """Even the true values would leave weighted squared residuals of χ². `precision` may be 0."""
    seen, design = precision > 0, design[:, np.ptp(design, axis=0) > 0]
    root = np.sqrt(precision[seen])[:, None]
    basis = np.linalg.qr(root * np.column_stack([np.ones(len(y)), design])[seen])[0]
    freedom = len(basis) - basis.shape[1] - 1
    rest = root[:, 0] * y[seen] - basis @ ((root[:, 0] * y[seen]) @ basis)
    left, raw = np.full(len(terms.terms), rest @ rest), terms.raw[seen]
    with np.errstate(divide="ignore", invalid="ignore"):
        # The model's scale may be another than the candidate's.
        for values in (terms.values[seen], raw, np.log(raw)):
            known = np.isfinite(values)
            means = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0)
            columns = root * np.where(known, values - means, 0)
            columns -= basis @ (basis.T @ columns)
            left = np.fmin(left, rest @ rest - (rest @ columns) ** 2 / (columns**2).sum(axis=0))
    too_close = (chdtr(max(freedom, 1), np.maximum(left, 0)) < _LEVEL) & (
        left < _LEFT * rest @ rest
    )
    if is_leaking := freedom > 2 and bool(too_close.any()):
        names = [terms.terms[at].name for at in np.flatnonzero(too_close)]
        warn(
            DataWarning,
            f"The direct estimates of {response} follow {listing(names)} more closely than their "
            "sampling errors allow. A candidate that was made from the same survey shares those "
            "errors, and makes the estimates look far better than they are: leave it out.",
        )
    return is_leaking
