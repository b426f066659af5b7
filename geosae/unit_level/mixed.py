"""The nested-error model with cluster effects and neighbours: y = x′β + u_area + v_cluster + e.

Clusters are nested in areas. A cluster's mean has the error variance σ²_v + σ²_e/n_c, so the
clusters of an area reduce to one mean with a precision, and those means are a Fay-Herriot model
for the shared solver. Arrays by area follow all areas, sampled or not. Variances inside this
module are in units of σ²_e.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from geosae.effects.effect import Effect
from geosae.effects.gaussian import Conditional, EffectSum
from geosae.effects.independent import Independent
from geosae.effects.sar import Sar
from geosae.linalg.blocks import Array, triangle
from geosae.linalg.sar import Autoregression
from geosae.unit_level.likelihood import summarise
from geosae.unit_level.weighting import SurveyWeights

# The work of a fit, in Fay-Herriot fits, by which a factoriser is chosen.
_FITS = 10
_SMALLEST_RATIO = 1e-12


class Ratios(NamedTuple):
    """σ²_u/σ²_e, σ²_v/σ²_e, the spatial correlation of u, and the candidates' τ²/σ²_e."""

    area: float
    cluster: float = 0.0
    rho: float = 0.0
    candidate: float = 0.0


class Layout:
    """Where the records lie. `areas` are positions among `count` areas, and `clusters` codes."""

    def __init__(
        self,
        areas: Array,
        count: int,
        clusters: Array | None = None,
        neighbours: sparse.csr_array | None = None,
    ) -> None:
        self.areas, self.count = areas, count
        self.has_clusters, self.is_spatial = clusters is not None, neighbours is not None
        self.sampled, self.sampled_areas = np.unique(areas, return_inverse=True)
        # Without clusters, each area's records are one with no effect of its own.
        self.clusters = self.sampled_areas if clusters is None else clusters
        self.cluster_area = np.zeros(self.clusters.max() + 1, dtype=np.int64)
        self.cluster_area[self.clusters] = areas
        each = np.arange(len(self.cluster_area))
        self.summing = sparse.csr_array(
            (np.ones(len(each)), (self.cluster_area, each)), shape=(count, len(each))
        )
        self.effect: Effect = Independent(np.arange(count))
        if neighbours is not None:
            self.effect = Sar(np.arange(count), Autoregression(neighbours, fits=_FITS))
        self.solver = EffectSum([self.effect], count, fits=_FITS)

    def spread_out(self, values: Array) -> Array:
        """Values of the sampled areas, with 0 for the others."""
        found = np.zeros((self.count, *values.shape[1:]))
        found[self.sampled] = values
        return found


class MixedModel:
    """`columns` are X, then y. `error_scale` holds known multipliers of the unit errors.

    So many of X's last columns are `candidates`, whose coefficients are N(0, τ²).
    """

    def __init__(
        self,
        layout: Layout,
        columns: Array,
        weights: Array | None = None,
        error_scale: Array | None = None,
        candidates: int = 0,
    ) -> None:
        self.layout, self.columns, self.candidates = layout, columns, candidates
        self.terms = columns.shape[1] - 1 - candidates
        self.free = np.array([True, layout.has_clusters, layout.is_spatial, candidates > 0])
        prior = np.eye(columns.shape[1])[self.terms : -1]
        self.precisions = np.ones(len(columns)) if error_scale is None else error_scale**-2.0
        sums = summarise(columns, layout.clusters, self.precisions)
        self.cluster_precision, self.cluster_means = sums.precision, sums.means
        # Cross-products are taken of orthonormal columns, which keeps their digits.
        self.root = triangle(
            np.vstack([sums.within, np.sqrt(sums.precision)[:, None] * sums.means, prior])
        )
        # Its signs would follow the order of the rows, and the draws with them.
        self.root *= np.sign(self.root.diagonal())[:, None]
        whitening = solve_triangular(self.root, np.eye(len(self.root)))
        self.white_means, within = sums.means @ whitening, sums.within @ whitening
        self.white_within = within.T @ within
        self.white_prior = (prior @ whitening).T @ (prior @ whitening)
        self.weighted = None if weights is None else _Weighted(layout, columns, weights)

    @property
    def is_plain(self) -> bool:
        """Whether the area's variance is its only ratio."""
        return not self.free[1:].any()

    @property
    def own_columns(self) -> Array:
        """Without the candidates."""
        return np.delete(self.columns, slice(self.terms, -1), axis=1)

    def at(self, ratios: Ratios) -> "MixedFit":
        return MixedFit(self, ratios)


class MixedFit:
    """Generalised least squares at given ratios, with σ²_e concentrated out. It has no weights."""

    def __init__(self, model: MixedModel, ratios: Ratios) -> None:
        self.model, self.ratios, layout = model, ratios, model.layout
        own = model.cluster_precision / (1 + ratios.cluster * model.cluster_precision)
        self.precision = layout.summing @ own
        self._shares = own / self.precision[layout.cluster_area]
        self.prior = layout.effect.at(ratios.rho)
        self.given = self.conditional(self.precision)
        totals = layout.summing @ (own[:, None] * model.white_means)
        products = model.white_within + model.white_means.T @ (own[:, None] * model.white_means)
        products -= totals.T @ self.given.times(totals)
        self.penalty = 1 / max(ratios.candidate, _SMALLEST_RATIO)
        upper = np.linalg.cholesky(products + self.penalty * model.white_prior).T @ model.root
        self._upper = upper
        self.squares = upper[-1, -1] ** 2
        self._logdet = self.given.logdet + np.log1p(ratios.cluster * model.cluster_precision).sum()
        self._logdet -= model.candidates * np.log(self.penalty)
        logs = float(np.log(abs(upper.diagonal()[:-1])).sum())
        self.restricted = self._loglik(len(model.columns) - model.terms) - logs

    @cached_property
    def full(self) -> float:
        """The candidates' coefficients are effects, and so integrated out here too."""
        shrunk = triangle(self._upper[:, self.model.terms : -1])
        return self._loglik(len(self.model.columns)) - float(np.log(abs(shrunk.diagonal())).sum())

    def _loglik(self, freedom: int) -> float:
        scale = np.log(2 * np.pi * self.squares / freedom)
        return -0.5 * float(freedom * (scale + 1) + self._logdet)

    def conditional(self, precision: Array) -> Conditional:
        """The area effects, given means of this precision."""
        scale = np.sqrt([self.ratios.area])
        return Conditional(self.model.layout.solver, scale, [self.prior], precision)

    def predictor(self, restricted: bool = True) -> "MixedPredictor":
        """With the survey weights, if the model has any."""
        model, upper = self.model, self._upper
        freedom = len(model.columns) - restricted * model.terms
        unit_variance = float(self.squares / freedom)
        if model.weighted is not None:
            return model.weighted.predictor(self, unit_variance)
        inverse = solve_triangular(upper[:-1, :-1], np.eye(len(upper) - 1), check_finite=False)
        means = model.layout.summing @ (self._shares[:, None] * model.cluster_means)
        beta, root = inverse @ upper[:-1, -1], inverse * np.sqrt(unit_variance)
        return MixedPredictor(self, unit_variance, beta, root, self.precision, means, self.given)


@dataclass(frozen=True, eq=False)
class MixedPredictor:
    """Coefficients and area effects at known variances."""

    fit: MixedFit
    unit_variance: float
    beta: Array
    beta_root: Array  # of β̂'s covariance
    precision: Array  # σ²_e over the variance of an area's mean error; 0 if unsampled
    means: Array  # (areas, p + 1): of X and y
    given: Conditional

    @property
    def area_variance(self) -> float:
        return self.fit.ratios.area * self.unit_variance

    @property
    def cluster_variance(self) -> float:
        return self.fit.ratios.cluster * self.unit_variance

    @property
    def candidate_variance(self) -> float:
        return self.fit.ratios.candidate * self.unit_variance

    @property
    def loglik(self) -> float:
        """The full one at this unit variance, which under REML is not its best."""
        records = len(self.fit.model.columns)
        ratio = self.fit.squares / records / self.unit_variance
        return self.fit.full - records / 2 * float(ratio - 1 - np.log(ratio))

    @property
    def residuals(self) -> Array:
        """Each area's mean of y less that of Xβ̂."""
        return self.means[:, -1] - self.means[:, :-1] @ self.beta

    @cached_property
    def effects(self) -> Array:
        return self._smoothed[:, -1] - self.borrowed @ self.beta

    @property
    def borrowed(self) -> Array:
        """(areas, p): by how much each predicted effect falls as β rises."""
        return self._smoothed[:, :-1]

    @cached_property
    def variances(self) -> Array:
        """What is left of each effect's variance, were β known: g1."""
        return self.unit_variance * np.maximum(self.given.variances, 0)

    @property
    def prior_variances(self) -> Array:
        return self.area_variance * self.fit.prior.variances()

    @property
    def shrinkage(self) -> Array:
        """The weight of each area's own mean in its effect."""
        return self.precision * self.variances / self.unit_variance

    def record_residuals(self) -> Array:
        """y less Xβ̂ and the area's effect."""
        model = self.fit.model
        fitted = model.columns[:, :-1] @ self.beta + self.effects[model.layout.areas]
        return model.columns[:, -1] - fitted

    def loadings(self, design: Array, share: Array | float = 1.0) -> Array:
        """How the errors of design·β̂ + share·û move with white noise in β̂."""
        return (design - np.reshape(share, (-1, 1)) * self.borrowed) @ self.beta_root

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """(p, count) coefficients and (areas, count) effects, as the data leave them open."""
        steps = self.beta_root @ rng.standard_normal((len(self.beta), count))
        pushes = self.fit.model.layout.effect.pushes(self.fit.ratios.rho, count, rng)
        own = self.given.draws(pushes, rng)
        effects = self.effects[:, None] - self.borrowed @ steps + np.sqrt(self.unit_variance) * own
        return self.beta[:, None] + steps, effects

    @cached_property
    def _smoothed(self) -> Array:
        return self.given.times(self.precision[:, None] * self.means)


class _Weighted:
    """You and Rao's predictor: β̂ solves Σ w·x·(y − x′β − û) = 0, and û follows weighted means.

    Between areas that is least squares by V⁻¹, with each area scaled to its total weight. Under
    neighbours the scale goes on both sides of V⁻¹, which keeps the equations well posed.
    """

    def __init__(self, layout: Layout, columns: Array, weights: Array) -> None:
        own, y = SurveyWeights(columns[:, :-1], layout.sampled_areas, weights), columns[:, -1]
        self._layout, self._within = layout, own.within
        self._means = layout.spread_out(np.column_stack([own.means, own.mean(y)]))
        self._totals, self._right = layout.spread_out(own.totals), (own.weights * y) @ own.centred
        shares, scores = own.weights / own.totals[own.areas], own.weights[:, None] * own.centred
        clusters = layout.clusters
        by_cluster = np.column_stack([np.bincount(clusters, column) for column in scores.T])
        # β̂'s score is linear in the unit errors, and in the cluster effects.
        self._units = _Scores(scores, shares, layout.areas, layout.count)
        self._clusters = _Scores(
            by_cluster, np.bincount(clusters, shares), layout.cluster_area, layout.count
        )

    def predictor(self, fit: MixedFit, unit_variance: float) -> MixedPredictor:
        ratios, means = fit.ratios, self._means
        variance = self._units.squares + ratios.cluster * self._clusters.squares
        precision = np.divide(1, variance, out=np.zeros(len(variance)), where=variance > 0)
        given = fit.conditional(precision)
        root = np.sqrt(self._totals * variance)[:, None]
        scaled = precision[:, None] * root * means[:, :-1]
        between = root * (scaled - precision[:, None] * given.times(scaled))
        prior = np.diag(fit.penalty * (np.arange(len(self._within)) >= fit.model.terms))
        matrix = self._within + between.T @ means[:, :-1] + prior
        scale = np.sqrt(np.abs(matrix.diagonal()))
        inverse = np.linalg.inv(matrix / scale / scale[:, None]) / scale / scale[:, None]
        beta = inverse @ (self._right + means[:, -1] @ between)
        scores = self._units.products(between) + ratios.cluster * self._clusters.products(between)
        scores += ratios.area * between.T @ fit.prior.solve(between) + prior
        lower = scale[:, None] * np.linalg.cholesky(scores / scale / scale[:, None])
        root = np.sqrt(unit_variance) * inverse @ lower
        return MixedPredictor(fit, unit_variance, beta, root, precision, means, given)


class _Scores:
    """Rows of the form own + share·b, where b is their area's, reduced to sums."""

    def __init__(self, own: Array, shares: Array, areas: Array, count: int) -> None:
        self.squares, self._own = np.bincount(areas, shares**2, count), own.T @ own
        self._cross = np.column_stack([np.bincount(areas, shares * each, count) for each in own.T])

    def products(self, by_area: Array) -> Array:
        cross = self._cross.T @ by_area
        return self._own + cross + cross.T + by_area.T @ (self.squares[:, None] * by_area)
