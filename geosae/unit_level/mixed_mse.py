"""The errors of each area's mean, under the model with clusters and neighbours."""

from dataclasses import dataclass

import numpy as np

from geosae.linalg.blocks import Array
from geosae.replicates import generator
from geosae.unit_level.fitting import Fitted
from geosae.unit_level.mixed import MixedModel, MixedPredictor
from geosae.unit_level.mse import Target
from geosae.unit_level.variances import best_ratios, draws


def predicted(target: Target, predictor: MixedPredictor) -> Array:
    return target.design @ predictor.beta + target.share * predictor.effects


def analytic_terms(fitted: Fitted, target: Target) -> dict[str, Array]:
    """g1 + g2 + 2·g3 − bias is the mean squared error over the variances that the data allow.

    g3 is the squared change of the prediction with them, and bias is the rest.
    """
    g1, g2 = _known_variances(fitted.best, target)
    estimate, g3, mean = predicted(target, fitted.best), np.zeros(len(g1)), np.zeros(len(g1))
    for own, weight in fitted.allowed:
        g3 += weight * (predicted(target, own) - estimate) ** 2
        mean += weight * sum(_known_variances(own, target))
    return {"g1": g1, "g2": g2, "g3": g3, "bias": g1 + g2 + g3 - mean}


def error_draws(fitted: Fitted, target: Target, count: int, seed: int) -> Array:
    """(areas, count) errors that have the right correlations."""
    rng = np.random.default_rng([seed, 4])
    coefficients, effects = draws(fitted.allowed, count, rng)
    unseen = np.sqrt(_unseen(fitted.best, target))[:, None] * rng.standard_normal(effects.shape)
    true = target.design @ coefficients + target.share[:, None] * effects + unseen
    return predicted(target, fitted.best)[:, None] - true


@dataclass(frozen=True)
class Bootstrap:
    """Each call draws the effects and a sample with β = 0, refits, and gives the squared errors."""

    model: MixedModel
    best: MixedPredictor
    target: Target
    weights: Array | None
    restricted: bool
    seed: int

    def __call__(self, number: int) -> Array:
        best, layout, rng = self.best, self.model.layout, generator(self.seed, number)
        white = rng.standard_normal((layout.count, 1))
        effects = np.sqrt(best.area_variance) * best.fit.prior.spread(white)[:, 0]
        clusters = np.sqrt(best.cluster_variance) * rng.standard_normal(len(layout.cluster_area))
        scale = self.model.precisions**-0.5
        y = np.sqrt(best.unit_variance) * scale * rng.standard_normal(len(scale))
        y += effects[layout.areas] + clusters[layout.clusters]
        shrunk, beta = self.model.candidates, np.zeros(len(best.beta))
        beta[self.model.terms :] = np.sqrt(best.candidate_variance) * rng.standard_normal(shrunk)
        design = self.model.columns[:, :-1]
        columns = np.column_stack([design, y + design @ beta])
        model = MixedModel(layout, columns, self.weights, scale, shrunk)
        ratios = best_ratios(model, self.restricted, best.fit.ratios, 1e-3)[0]
        found = predicted(self.target, model.at(ratios).predictor(self.restricted))
        true = self.target.design @ beta + self.target.share * effects
        return (found - true) ** 2 + _unseen(best, self.target)


def _known_variances(own: MixedPredictor, target: Target) -> tuple[Array, Array]:
    g1 = target.share**2 * own.variances + _unseen(own, target)
    return g1, (own.loadings(target.design, target.share) ** 2).sum(axis=1)


def _unseen(own: MixedPredictor, target: Target) -> Array:
    """The variance that a finite area's unseen units add to its mean."""
    typical = np.mean(1 / own.fit.model.precisions)
    return target.noise * (own.unit_variance + own.cluster_variance / typical)
