"""Weighted sums of a fit's estimates, such as regions' means and changes, with their errors.

A sum goes the way that a row went: the model's interval, the rule for far tails, benchmarking.
So a sum of one row has that row's figures.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geosae.inputs.transforms import Link
from geosae.linalg.blocks import Array
from geosae.linalg.sar import apply
from geosae.linalg.threads import single_thread
from geosae.results.intervals import Estimated, drawn_limits, moved, with_further_error
from geosae.results.small_area import SmallAreaResult
from geosae.results.tails import warn_of_medians, without_tails
from geosae.weights.alignment import row_standardised


class Sums(NamedTuple):
    """(k, D) arrays."""

    figures: Estimated
    p: Array  # two-sided, against a true value of 0


def combine(fit: SmallAreaResult, weights: sparse.csr_array, link: Link, labels: pd.Index) -> Sums:
    """For (k, rows) weights. Normal intervals are symmetric on the scale of `link`."""
    final = weights @ fit.matrix("estimate")
    if fit.joint is None:
        unknown = np.full(final.shape, np.nan)
        return Sums(Estimated(final, unknown, unknown, unknown), unknown)
    table = fit.estimates if fit.unadjusted is None else fit.unadjusted
    original = table["estimate"].to_numpy().reshape(-1, final.shape[1], order="F")
    estimate, tailed = weights @ original, abs(weights) @ fit.medians().astype(float) > 0
    with single_thread():
        combined = fit.joint.combine(weights)
        draws, drawn = combined.draws, tailed | (combined.draws is not None)
        if draws is None and tailed.any():  # The delta method fails with a far tail.
            draws = apply(weights, fit.link.inverse(fit.joint.even_draws()))
    before = Estimated(estimate, combined.mse, *fit.joint.limits(link, estimate, combined))
    if draws is not None:
        lower, upper = np.where(drawn, drawn_limits(draws), (before.lower, before.upper))
        # A sum of many medians can lie below nearly all that the sum may be.
        astray = tailed & ((estimate < lower) | (estimate > upper))
        warn_of_medians(astray, fit.responses, labels)
        middle = np.where(astray, np.median(draws, axis=2), estimate)
        before = without_tails(before._replace(lower=lower, upper=upper), middle, tailed)
        before = before.widened()

    adjusted = abs(weights) @ np.abs(fit.matrix("estimate") - original) > 0
    after = moved(link, before, np.where(adjusted, final - before.estimate, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * ndtr(-np.abs(after.estimate) / np.sqrt(after.mse))
        if draws is not None:
            p = np.where(drawn, _drawn_p(draws, before, after), p)
    return Sums(after, p)


def regional(fit: SmallAreaResult, weights: sparse.csr_array, labels: pd.Index) -> Estimated:
    """For (regions, rows) shares of all people. A subgroup's figure is of its own people."""
    found, shares = np.full((4, len(labels), len(fit.responses)), np.nan), fit.shares()
    kinds = np.unique(shares, axis=1, return_inverse=True)[1]
    for kind in np.unique(kinds):
        columns, own = np.flatnonzero(kinds == kind), weights
        if (shares[:, columns[0]] != 1).any():
            own = sparse.csr_array(weights * shares[:, columns[0]])
            own.eliminate_zeros()
            own = row_standardised(own)
        figures = np.array(combine(fit, own, fit.link, labels).figures)
        # The sum of one area is that area's figure, whatever the indicator.
        several = np.flatnonzero((own != 0).sum(axis=1) > 1)
        if apart := [at for at in columns if fit.responses[at] not in fit.additive()]:
            pooled = fit.pooled(own[several], [fit.responses[at] for at in apart])
            figures[:, several[:, None], apart] = pooled
        if fit.shared_errors().any():
            before = Estimated(*figures[:, several])
            variance = (fit.shared_errors() * before.estimate) ** 2
            figures[:, several] = with_further_error(fit.link, before, variance)
        figures[:, np.diff(own.indptr) == 0] = np.nan
        found[:, :, columns] = figures[:, :, columns]
    return Estimated(*found)


def _drawn_p(draws: Array, before: Estimated, after: Estimated) -> Array:
    """The draws are of before benchmarking, so 0 is taken back to its place among them."""
    zero = before.lower - after.lower * (before.upper - before.lower) / (after.upper - after.lower)
    above = ((draws > zero[:, :, None]).sum(axis=2) + 0.5) / (draws.shape[2] + 1)
    return 2 * np.minimum(above, 1 - above)
