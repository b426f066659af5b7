"""Draws of the coefficients and of each area's effect, and each row's posterior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from geosae.bayesian.integration import Mixture
from geosae.bayesian.propagation import Approximation, State
from geosae.linalg.blocks import Array
from geosae.poststratification.logistic import Logistic
from geosae.poststratification.tails import Tails, scale_band

# Rows times states, within the fewest and the most states that stand for the mixture.
_STATE_WORK, _FEWEST_STATES, _MOST_STATES = 500_000, 32, 250
_MOST_SKEW = 0.8
# So many draws, whose states have much the same area variance, are evened out together.
_RUN = 1000


@dataclass(frozen=True)
class Draws:
    """The last axis is that of the draws."""

    coefficients: Array
    effects: Array  # by area
    cluster_sd: Array
    mean: Array  # of each surveyed row's η
    variance: Array


def posterior_draws(
    model: Logistic,
    mixture: Mixture,
    typical: Array,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Draws:
    """About `count`, in opposite pairs. `typical` holds each area's mean of the covariates.

    An area's *level* is its η at those means, on which its rate mostly depends.
    """
    states = _representatives(mixture, len(model.design))
    total, areas = sum(times for _, times in states), model.areas[model.surveyed]
    pairs = max(count // 2 // total, 1)
    coefficients, effects, cluster_sds, scores, level_sds = [], [], [], [], []
    first, second, covariance, thirds = np.zeros((4, len(areas)))
    known_tails: dict[int, Tails] = {}
    for state, times in states:
        fit = Approximation(model, state.parameters, state.sites.widened())
        cluster_sd, size = state.parameters.get("cluster_sd", 0.0), 2 * pairs * times
        root, widening = model.whitening @ fit.beta_root, model.widening(fit)
        if (band := scale_band(state.parameters)) not in known_tails:
            known_tails[band] = Tails.of(model, fit)
        tails = known_tails[band]
        skewed = tails.directions(fit)
        widening = widening - skewed @ (skewed.T @ widening)
        white = widening @ rng.standard_normal((len(root), size // 2))
        steps, (rows, own) = root @ white, _deviations(model, fit, white, rng)
        tail_scores = rng.standard_normal((skewed.shape[1], size // 2))
        for sign in (1, -1):
            along = tails.white_noise(model, fit, sign * tail_scores)
            coefficients.append((model.whitening @ fit.beta)[:, None] + sign * steps + root @ along)
            effects.append(
                fit.mean[model.by_area, None] + sign * own + fit.by_beta[model.by_area] @ along
            )
        cluster_sds.append(np.full(size, cluster_sd))

        levels, by_beta = own + typical @ steps, fit.by_beta[model.by_area] + typical @ root
        given_beta = np.maximum(fit.given.variances[model.by_area] - cluster_sd**2, 0)
        sd = np.sqrt(given_beta + ((by_beta @ widening) ** 2).sum(axis=1))[:, None]
        scores += [levels / sd, -levels / sd]
        level_sds.append(sd.repeat(size, axis=1))

        mean, variance = model.moments(fit)
        first, second = first + times * mean, second + times * (variance + mean**2)
        covariance += np.einsum("ij,ij->i", rows, (levels / sd)[areas]) / pairs
        thirds += times * model.third_derivatives(fit)
        advance(size)

    # A level's third cumulant is Σ ℓ‴·cov³ over its rows, where cov is with the row's η.
    skew = np.bincount(areas, thirds / total * (covariance / total) ** 3, model.count)
    moves = np.hstack(level_sds) * _moves(np.hstack(scores), skew)
    mean = first / total
    return Draws(
        np.hstack(coefficients),
        np.hstack(effects) + moves,
        np.concatenate(cluster_sds),
        mean,
        second / total - mean**2,
    )


def _moves(scores: Array, skew: Array) -> Array:
    """What takes each area's normal scores to even steps of probability, with this skew.

    That is Cornish and Fisher's term, and the variance of skew²/2 that the sweeps miss with it.
    """
    even, runs = np.empty(scores.shape), max(scores.shape[1] // _RUN, 1)
    for own, drawn in zip(np.array_split(even, runs, 1), np.array_split(scores, runs, 1)):
        steps = (np.arange(own.shape[1]) + 0.5) / own.shape[1]
        np.put_along_axis(own, drawn.argsort(axis=1), ndtri(steps), 1)
    skew = np.clip(skew, -_MOST_SKEW, _MOST_SKEW)[:, None]
    return np.sqrt(1 + skew**2 / 2) * even + skew * (even**2 - 1) / 6 - scores


def _representatives(mixture: Mixture, rows: int) -> list[tuple[State, int]]:
    """States, each with how often systematic sampling took it."""
    count = int(np.clip(_STATE_WORK // rows, _FEWEST_STATES, _MOST_STATES))
    places, times = np.unique(mixture.sampled(count), return_counts=True)
    found = [(mixture.states[at], int(own)) for at, own in zip(places, times)]
    return sorted(found, key=lambda pair: pair[0].parameters["area_sd"])


def _deviations(
    model: Logistic, fit: Approximation, white: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Of the rows' η and of the areas' effects from their means, for this white noise in β."""
    count = white.shape[1]
    pushes = {name: own.pushes(0, count, rng) for name, own in model.latent.effects.items()}
    if "cluster" in pushes:  # An area's own row is in no cluster.
        pushes["cluster"][model.by_area] = 0
    moved = fit.by_beta @ white + fit.given.draws(np.vstack(list(pushes.values())), rng)
    return moved[model.surveyed], moved[model.by_area]
