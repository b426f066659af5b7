"""The likelihood of a count in a range, against sums of SciPy's probabilities on dense grids."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

import geosae as gs
from geosae.bayesian.censored import Censored
from geosae.bayesian.families import Binomial, Poisson
from tests.evidence.hidden_counts import hidden_counts

KINDS = {"poisson": Poisson, "binomial": Binomial}


def log_probability(family, low, high, size, eta):
    counts = np.arange(low, high + 1)[:, None]
    if family == "poisson":
        return logsumexp(stats.poisson.logpmf(counts, size * np.exp(eta)), axis=0)
    return logsumexp(stats.binom.logpmf(counts, size, expit(eta)), axis=0)


def one_range(family, low, high, size, rows=1):
    low, size, high = (np.full((rows, 1), float(value)) for value in (low, size, high))
    return Censored(low, size, high, KINDS[family])


RANGES = [(0, 1), (0, 9), (1, 4), (5, 20), (0, 99), (10, 60), (150, 200)]


@pytest.mark.parametrize(("family", "limits"), list(product(KINDS, RANGES)))
def test_the_likelihood_holds_in_far_tails(family, limits):
    eta = np.linspace(-40, 14, 217)
    found = one_range(family, *limits, 200).log(eta[None])[0]
    assert_allclose(found, log_probability(family, *limits, 200, eta), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("family", "limits"), list(product(KINDS, RANGES)))
def test_tilted_moments_however_skewed_or_far(family, limits):
    mean, sd = np.array(list(product([-12, -5, -3, -1, 3], [0.05, 0.4, 1.5, 4]))).T
    found = one_range(family, *limits, 200, len(mean)).tilted(mean, sd**2, np.zeros(len(mean)))
    eta = np.arange(-45, 32, 0.005)
    logs = log_probability(family, *limits, 200, eta)
    logs = logs + stats.norm.logpdf(eta, mean[:, None], sd[:, None])
    total = logsumexp(logs, axis=1)
    weights = np.exp(logs - total[:, None])
    centre = weights @ eta
    variance = (weights * (eta - centre[:, None]) ** 2).sum(axis=1)
    assert_allclose(found.log_mass, total + np.log(0.005), atol=1e-3)
    assert_allclose((found.mean - centre) / np.sqrt(variance), 0, atol=1e-3)
    assert_allclose(found.variance, variance, rtol=2e-3)


def test_a_range_without_an_upper_limit():
    eta, family = np.linspace(-8, 3, 45), one_range("poisson", 100, np.inf, 200)
    assert_allclose(family.log(eta[None])[0], stats.poisson.logsf(99, 200 * np.exp(eta)), atol=1e-5)
    assert family.predictive(np.zeros(1), np.ones(1))[1] == 1


def dense_posterior(family, low, high, size):
    """Of the model without covariates, on grids of the level, the area_sd and each area's η."""
    eta = np.arange(-14, 4, 0.02)
    level, sd = (
        grid.ravel() for grid in np.meshgrid(np.arange(-6, 0, 0.05), np.arange(0.025, 4, 0.05))
    )
    prior = stats.norm.pdf(eta, level[:, None], sd[:, None]) * 0.02
    likelihood = np.exp([log_probability(family, *row, eta) for row in zip(low, high, size)])
    mass = prior @ likelihood.T + 1e-300
    logs = np.log(mass).sum(axis=1) + stats.halfnorm.logpdf(sd, scale=2)
    weights = np.exp(logs - logsumexp(logs))[:, None] / mass
    density = weights.T @ prior * likelihood
    rate = np.exp(eta) if family == "poisson" else expit(eta)
    mean = density @ rate
    ends = [np.interp([0.025, 0.975], row.cumsum() - row / 2, rate) for row in density]
    loo = -np.log(weights.sum(axis=0)).sum()
    return mean, np.sqrt(density @ rate**2 - mean**2), np.array(ends), loo


@pytest.mark.parametrize(("family", "limits"), list(product(KINDS, [(0, 9), (1, 4), (0, 29)])))
def test_a_whole_fit_against_dense_quadrature(family, limits):
    rng = np.random.default_rng(0)
    size = np.exp(rng.uniform(np.log(6), np.log(2000), 40)).astype(int)
    cases = rng.binomial(size, expit(rng.normal(-2.8, 0.7, 40)))
    hidden = (limits[0] <= cases) & (cases <= limits[1])
    table = pd.DataFrame({"cases": np.where(hidden, np.nan, cases), "size": size})
    sizes = {"exposure" if family == "poisson" else "trials": "size"}
    fit = gs.bayes("cases ~ 1", table, family=family, suppressed=limits, **sizes)
    low, high = (np.where(hidden, limit, cases) for limit in limits)
    mean, sd, ends, loo = dense_posterior(family, low, high, size)
    found = fit.estimates
    assert_allclose((found["estimate"] - mean) / sd, 0, atol=0.03)
    assert_allclose(found["rmse"], sd, rtol=0.03)
    assert_allclose((found[["lower", "upper"]] - ends) / sd[:, None], 0, atol=0.1)
    assert fit.loo == pytest.approx(loo, abs=0.3)


def test_hidden_areas_are_unbiased_and_covered():
    found = hidden_counts(4).set_index("taken as")
    assert (found.loc["limits", "bias"].abs() < 0.06).all()
    assert (found.loc["limits", "coverage"] > 0.91).all()
    assert (found.loc["unsampled", "bias"] > 0.15).all()
