"""The parametric bootstrap and the jackknife of Jiang, Lahiri and Wan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geosae.area_level.estimation.estimators import estimate
from geosae.area_level.mixed_model.by_blocks import BlockCovariance
from geosae.area_level.mixed_model.combination import Combination
from geosae.area_level.mixed_model.covariance import Correlations
from geosae.area_level.mixed_model.likelihood import Likelihood
from geosae.area_level.mixed_model.problem import Problem
from geosae.linalg.blocks import Array
from geosae.replicates import average, generator

# A refit within a thousandth of a standard error changes no digit of a bootstrap MSE that matters.
BOOTSTRAP_TOLERANCE = 1e-6


def bootstrap(
    fit: Likelihood, wanted: Combination, replicates: int, seed: int, n_jobs: int
) -> tuple[Array, int]:
    """The MSE, and the number of failed refits."""
    return average(
        _Refits(fit.problem, fit.sigma, fit.correlations, wanted, seed).bootstrap,
        replicates,
        n_jobs,
        "bootstrap",
    )


def jackknife(fit: Likelihood, wanted: Combination, n_jobs: int) -> tuple[Array, int]:
    """The MSE, which may be negative, and the number of failed refits."""
    refits = _Refits(fit.problem, fit.sigma, (), wanted, 0)
    count = len(refits.sampled)
    change, failed = average(refits.jackknife, count, n_jobs, "jackknife")
    return fit.covariance.combined_variances(wanted) + (count - 1) * change, failed


@dataclass
class _Refits:
    """What a worker needs. Factorisations are made again there rather than sent."""

    problem: Problem
    sigma: Array
    correlations: Correlations
    wanted: Combination
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "fit"}

    @cached_property
    def fit(self) -> Likelihood:
        return Likelihood(self.problem, self.sigma, self.correlations)

    @cached_property
    def sampled(self) -> Array:
        return np.flatnonzero(self.problem.observed.any(axis=1))

    def bootstrap(self, number: int) -> Array | None:
        """Squared errors of a refit. The EBLUP's error does not depend on β, so β is 0 here."""
        noise = generator(self.seed, number).standard_normal((*self.fit.covariance.noise_shape, 1))
        effects, errors = (part[:, :, 0] for part in self.fit.covariance.draw(noise))
        sample = replace(self.problem, y=(effects + errors) * self.problem.observed)
        refit = estimate(sample, self.fit, BOOTSTRAP_TOLERANCE)
        misses = self.wanted.of_values(refit.likelihood.eblup() - effects)
        return misses**2 if refit.converged else None

    def jackknife(self, number: int) -> Array | None:
        """(θ̂₋ᵤ − θ̂)² − (g1₋ᵤ − g1), where only the parameters lack area u."""
        reduced = self.problem.without_area(self.sampled[number])
        design = reduced.design[reduced.observed]
        if np.linalg.eigvalsh(design.T @ design)[0] < 1e-12:  # It alone held up a coefficient.
            return None
        refit = estimate(reduced, self.fit)
        if not refit.converged:
            return None
        covariance = BlockCovariance(self.problem, refit.likelihood.sigma, ())
        synthetic = refit.likelihood.synthetic
        eblup = synthetic + covariance.smooth((self.problem.y - synthetic)[:, :, None])[:, :, 0]
        moved = self.wanted.of_values(eblup - self._whole[0])
        return moved**2 - (covariance.combined_variances(self.wanted) - self._whole[1])

    @cached_property
    def _whole(self) -> tuple[Array, Array]:
        return self.fit.eblup(), self.fit.covariance.combined_variances(self.wanted)
