"""The survey as a model for the engine of `bayes`: logit p = x′β + area's effects + cluster's.

Records that are alike in cluster and covariates make one binomial row. After those comes a row
without data for each area, whose η is that area's effects.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import expit

from geosae.bayesian.families import Binomial
from geosae.bayesian.latent import Latent, Parameters
from geosae.bayesian.propagation import Approximation, Model
from geosae.bayesian.scaling import slope_penalty
from geosae.census.matching import Matched
from geosae.effects.independent import Independent, Unequal
from geosae.inputs.rows import Rows
from geosae.inputs.structure import Structure, structure_of
from geosae.linalg.blocks import Array, triangle
from geosae.unit_level.sample import Sample

# Sums of weights are rounded, so that the order of the records cannot change a seeded draw.
_DIGITS = 8
# Rows times coefficients³. With more, the coefficients have next to no skew.
_FEW = 20_000_000
# That of a category that holds a fifth of the people. By its own, a category of two people would
# have a prior so wide that two answers of no would prove a rate of 0.
_LEAST_DUMMY_SD = 0.4


@dataclass(frozen=True)
class Logistic(Model):
    whitening: Array  # takes the core's β to the user's
    areas: Array  # of each row
    clusters: Array  # of each row; an area's own row has one to itself
    count: int  # of the areas

    @property
    def surveyed(self) -> slice:
        return slice(-self.count)

    @property
    def by_area(self) -> slice:
        return slice(-self.count, None)

    @property
    def units(self) -> int:
        """A yes or a no says far less than an area's rate does."""
        return int(self.clusters[self.surveyed].max()) + 1

    def rough_variance(self) -> float:
        """Moments of single answers say next to nothing, so this is what is usual."""
        return 0.4

    def moments(self, fit: Approximation) -> tuple[Array, Array]:
        """The mean and variance of each surveyed row's η."""
        variance = fit.given.variances + np.einsum("ij,ij->i", fit.by_beta, fit.by_beta)
        return fit.mean[self.surveyed], variance[self.surveyed]

    def third_derivatives(self, fit: Approximation) -> Array:
        """Each row's mean ℓ‴. A normal η flattens the logistic curve by the usual factor."""
        mean, variance = self.moments(fit)
        flattening = 1 / np.sqrt(1 + np.pi / 8 * variance)
        return fit.precision[self.surveyed] * flattening * (2 * expit(flattening * mean) - 1)

    def evidence_correction(self, fit: Approximation, parameters: Parameters) -> float:
        """Opper, Paquet and Winther's Σ ℓ‴ℓ‴·cov³/12, over the pairs of rows in each area.

        The sweeps match one row at a time, and so miss the skew that rows with few cases share.
        Without this term the variances come out too small.
        """
        cluster_variance = parameters.get("cluster_sd", 0.0) ** 2
        clusters, variances = self.clusters[self.surveyed], fit.given.variances
        thirds = self.third_derivatives(fit)
        by_cluster = np.bincount(clusters, thirds)
        within = (thirds * (by_cluster[clusters] - thirds)) @ variances[self.surveyed] ** 3
        # A cluster's η follows its area's effect by this much.
        damping = 1 / (1 + cluster_variance * np.bincount(clusters, fit.precision[self.surveyed]))
        areas, damped = self.areas[self.surveyed], (by_cluster * damping**3)[clusters]
        others = np.bincount(areas, thirds * damping[clusters] ** 3, self.count)[areas] - damped
        area_variances = np.maximum(variances[self.by_area] - cluster_variance, 0)
        between = (thirds * damping[clusters] ** 3 * others) @ area_variances[areas] ** 3
        return float((within + between) / 12)

    def widening(self, fit: Approximation) -> Array:
        """A root of the covariance of β's white noise, with ½·Σ ℓ‴ℓ‴·cov² that the sweeps miss.

        The pairs of rows are those of a cluster, and all pairs as far as they share β.
        """
        loadings, count = fit.by_beta[self.surveyed], len(fit.beta)
        pulls = self.third_derivatives(fit)[:, None] * loadings
        own = fit.given.variances[self.surveyed, None] * pulls
        by_cluster = np.array([np.bincount(self.clusters[self.surveyed], one) for one in own.T])
        further = by_cluster @ by_cluster.T - own.T @ own
        if len(loadings) * count**3 < _FEW:
            cumulants = np.array([((one * loadings.T) @ loadings).ravel() for one in pulls.T])
            alone = (loadings**2).sum(axis=1, keepdims=True) * pulls
            further += cumulants @ cumulants.T - alone.T @ alone
        values, axes = np.linalg.eigh(further)
        return axes * np.sqrt(1 + np.clip(values / 2, 0, 1)) @ axes.T


def logistic(
    files: Matched, trials: Array, listed: Rows, prior_scale: float, own_levels: bool
) -> Logistic:
    sample, areas, neighbours, count = files.sample, files.areas, files.neighbours, len(listed.ids)
    # An area's own candidates cannot tell its records apart.
    by_area = files.candidates.by_area.shape[1] if files.candidates else 0
    matrix = files.design[:, : files.design.shape[1] - by_area]
    clusters = sample.areas if sample.clusters is None else sample.clusters
    order = np.lexsort((*matrix.T, clusters))
    is_new = np.append(True, (np.diff(matrix[order], axis=0) != 0).any(axis=1))
    is_new[1:] |= np.diff(clusters[order]) != 0
    first, rows = order[is_new], (is_new.cumsum() - 1)[np.argsort(order)]
    size, length = effective_trials(sample.weights, trials, sample.areas), len(first) + count
    totals = np.bincount(rows, size, length).round(_DIGITS)
    cases = np.minimum(
        np.bincount(rows, size * sample.columns[:, -1], length).round(_DIGITS), totals
    )

    matrix, asked = sample.design.matrix[first], np.bincount(rows, trials)
    whitening = solve_triangular(
        triangle(np.sqrt(asked)[:, None] * matrix), np.eye(matrix.shape[1])
    )
    design = np.hstack([matrix @ whitening, files.design[first, len(whitening) :]])
    design = np.pad(design, ((0, count), (0, 0)))
    homes = np.append(areas[first], np.arange(count))
    clusters = np.append(clusters[first], clusters.max() + 1 + np.arange(count))
    is_sampled = np.bincount(areas, minlength=count) > 0
    structure = structure_of(listed, is_sampled, np.ones((count, 1)), neighbours is not None)
    group = structure.group and Independent(structure.group.levels[homes])
    latent = Latent(
        homes,
        neighbours,
        Structure(group, None, structure.times),
        prior_scale,
        own_levels,
        is_by_area=False,
        clusters=_cluster_effect(sample, trials, clusters),
        candidates=files.shrunk,
    )
    is_dummy = ((matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0))).all(axis=0)
    least_sd = is_dummy * _LEAST_DUMMY_SD * np.ptp(matrix, axis=0)
    penalty = slope_penalty(matrix, whitening, np.ones(len(matrix), dtype=bool), asked, least_sd)
    family = Binomial(cases[:, None], totals[:, None])
    whitening = block_diag(whitening, np.eye(files.shrunk))
    return Logistic(family, design, penalty, latent, whitening, homes, clusters, count)


def _cluster_effect(sample: Sample, trials: Array, levels: Array) -> Unequal | None:
    """A cluster's weight, relative to its area's others, applies to its effect's prior too.

    On its records alone it would be damped, as more records tell little more of one cluster.
    """
    if sample.clusters is None:
        return None
    weights = np.bincount(sample.clusters, sample.weights) / np.bincount(sample.clusters, trials)
    homes = np.zeros(len(weights), dtype=int)
    homes[sample.clusters] = sample.areas
    precisions = np.ones(levels.max() + 1)
    precisions[: len(weights)] = weights * (np.bincount(homes) / np.bincount(homes, weights))[homes]
    return Unequal(levels, precisions.round(_DIGITS) + 10.0**-_DIGITS)


def effective_trials(weights: Array, trials: Array, areas: Array) -> Array:
    """What each record counts for: its weight, scaled to its area's effective sample size.

    `weights` are of all a record's trials together.
    """
    scale = np.bincount(areas, weights) / np.bincount(areas, weights**2 / trials)
    return weights * scale[areas]
