"""Strata and clusters, and the variances that follow from them by linearisation.

A *domain* is what gets an estimate: an area, perhaps in one period or for one subgroup. A *cell*
is a domain's records in one cluster, and a *block* its cells in one stratum. A cell's *score* is
what it adds to the error of its domain's estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geosae.inputs.records import area_means
from geosae.linalg.blocks import Array


class Scores(NamedTuple):
    """Of one response. They include all factors, so that a variance is their sum of squares."""

    values: Array
    clusters: Array  # of each domain that have the response
    has_variance: Array
    is_centred: bool = False  # whether they already add up to 0 in each block


class Design:
    """Codes count from 0. Clusters are nested in strata; without them each record is one.

    With `by_domain`, each domain of a mean is taken as a stratum of its own.
    """

    def __init__(
        self,
        domains: Array,
        count: int,
        strata: Array | None = None,
        clusters: Array | None = None,
        by_domain: bool = False,
    ) -> None:
        self.count, self._by_domain = count, by_domain
        self._cells, self._cell_domain = None, domains
        cell_stratum = unit_stratum = np.zeros(len(domains), np.int64) if strata is None else strata
        if clusters is not None:
            units, unit_stratum, _ = cross(cell_stratum, clusters)
            self._cells, self._cell_domain, cell_unit = cross(domains, units)
            cell_stratum = unit_stratum[cell_unit]
        if strata is None:
            self._blocks, self._block_domain = self._cell_domain, np.arange(count)
            self._block_stratum = np.zeros(count, dtype=int)
        else:
            self._blocks, self._block_domain, self._block_stratum = cross(
                self._cell_domain, cell_stratum
            )
        self.stratum_sizes = np.bincount(unit_stratum)  # in clusters
        self.unsampled = np.ones(len(self.stratum_sizes))  # each stratum's 1 − f

    def clusters(self, used: Array) -> Array:
        """How many clusters of each domain have one of these records."""
        return np.bincount(self._cell_domain, self._by_cell(used) > 0, self.count).astype(int)

    def effective_clusters(self, shares: Array) -> Array:
        """So many equal clusters would be as precise. `shares` are of the domain's weight."""
        squares = np.bincount(self._cell_domain, self._by_cell(shares) ** 2, self.count)
        return np.divide(1, squares, out=np.zeros(self.count), where=squares > 0)

    def squared_shifts(self, shares: Array, weights: Array) -> Array:
        """Σ over a domain's clusters of (their share of these `weights` − their `shares`)²."""
        own = self._by_cell(weights)
        totals = np.bincount(self._cell_domain, own, self.count)[self._cell_domain]
        before = self._by_cell(shares)
        after = np.divide(own, totals, out=before.copy(), where=totals != 0)
        return np.bincount(self._cell_domain, (after - before) ** 2, self.count)

    def unsampled_share(self, shares: Array) -> Array:
        """Each domain's 1 − f: that of its strata, weighted as they weigh in its variance."""
        squares = self._by_block(self._by_cell(shares) ** 2)
        left = np.bincount(
            self._block_domain, self.unsampled[self._block_stratum] * squares, self.count
        )
        return left * self.effective_clusters(shares)

    def mean_scores(self, shares: Array, centred: Array, adjust: bool) -> Scores:
        """From each record's share of its domain's weight, and its value less the domain's mean."""
        clusters = self.clusters(shares > 0)
        sizes = self._block_sizes(clusters if self._by_domain else None)
        factor = self._factor(sizes)
        if adjust:
            adjustment = self._adjustment(self._by_cell(shares), sizes, factor)
            factor = factor * adjustment[self._block_domain]
        scores = self._by_cell(shares * centred) * np.sqrt(factor)[self._blocks]
        return Scores(scores, clusters, clusters > 1, self._by_domain)

    def total_scores(self, weighted: Array, used: Array) -> Scores:
        """A stratum's clusters outside the domain count with a total of 0, so one is enough."""
        factor, clusters = self._factor(self._block_sizes()), self.clusters(used)
        return Scores(
            self._by_cell(weighted) * np.sqrt(factor)[self._blocks], clusters, clusters > 0
        )

    def covariance(self, first: Scores, second: Scores) -> Array:
        """Of each domain. A stratum's lone cluster is centred on 0, the mean of all scores."""
        parts = self._by_block(first.values * second.values)
        if not first.is_centred:
            sizes, sums = (
                self._block_sizes(),
                self._by_block(first.values) * self._by_block(second.values),
            )
            parts -= np.where(sizes > 1, sums / sizes, 0)
        total = np.bincount(self._block_domain, parts, self.count)
        return np.where(first.has_variance & second.has_variance, total, np.nan)

    def _adjustment(self, shares: Array, sizes: Array, factor: Array) -> Array:
        """The true variance over the expected estimate, were all cells' means equally variable.

        Scores are taken about the domain's own mean, which costs a degree of freedom. The
        stratum's n/(n − 1) gives that back only if the domain is the stratum.
        """
        domain = self._block_domain
        squared = shares * shares
        share, squares, cubes = map(self._by_block, (shares, squared, squared * shares))
        all_squares = np.bincount(domain, squares, self.count)[domain]
        sum_of_squares = squares - 2 * cubes + squares * all_squares
        square_of_sum = squares - 2 * share * squares + share**2 * all_squares
        centred = sum_of_squares - np.where(sizes > 1, square_of_sum / np.maximum(sizes, 1), 0)
        expected = np.bincount(domain, factor * centred, self.count)
        true = np.bincount(domain, self.unsampled[self._block_stratum] * squares, self.count)
        return np.divide(true, expected, out=np.ones(self.count), where=expected > 1e-12 * true)

    def _block_sizes(self, by_domain: Array | None = None) -> Array:
        """The clusters of each block's stratum."""
        if by_domain is None:
            return self.stratum_sizes[self._block_stratum]
        return by_domain[self._block_domain]

    def _factor(self, sizes: Array) -> Array:
        """(1 − f)·n/(n − 1) for each block."""
        freedom = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 1)
        return self.unsampled[self._block_stratum] * freedom

    def _by_cell(self, values: Array) -> Array:
        return values if self._cells is None else np.bincount(self._cells, values)

    def _by_block(self, values: Array) -> Array:
        return np.bincount(self._blocks, values, len(self._block_domain))


def cross(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Codes for the pairs that occur, and each pair's two members."""
    width = int(second.max()) + 1
    codes, pairs = pd.factorize(first.astype(np.int64) * width + second)
    return codes, pairs // width, pairs % width


def direct_means(
    values: Array,
    weights: Array,
    areas: Array,
    count: int,
    few_clusters: str,
    clusters: Array | None = None,
) -> tuple[Array, Array]:
    """Each area's mean and its variance, as `direct` gives them without strata."""
    design = Design(areas, count, clusters=clusters, by_domain=clusters is None)
    means, shares, centred = area_means(values, weights, areas, count)
    is_simple = clusters is None and np.ptp(weights) == 0  # That needs no adjustment.
    scores = design.mean_scores(shares, centred, few_clusters == "adjust" and not is_simple)
    return means, np.maximum(design.covariance(scores, scores), 0)
