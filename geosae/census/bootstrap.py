"""Molina and Rao's predictor under normal errors, and its parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from geosae.census.cells import Summary
from geosae.census.closed_forms import SIMULATED, NormalIncomes, Population
from geosae.census.fitting import IncomeFit, Survey
from geosae.census.indicators import MEANS
from geosae.census.intervals import on_link, summarised
from geosae.census.scales import BoxCox, Scale
from geosae.inputs.transforms import Link
from geosae.linalg.blocks import Array
from geosae.options.households import EmpiricalBest
from geosae.replicates import gather, generator
from geosae.results.drawn import Estimates
from geosae.results.intervals import normal_limits
from geosae.results.joint import Combined, ReplicateJoint
from geosae.unit_level.likelihood import maximise

# Simulated incomes for each area: for an estimate, and for one of a replicate.
_DRAWS, _REPLICATE_DRAWS = 200_000, 1500


@dataclass(frozen=True)
class Target:
    """The indicators that are wanted for a census's areas."""

    census: Summary
    lines: Array
    names: list[str]
    places: Array  # of the survey's areas among the census's; -1 if absent

    def predict(self, fit: IncomeFit, seed: int, synthetic: bool = False) -> Array:
        """(areas, indicators). A `synthetic` one ignores the areas' own samples."""
        cells, (effects, shared) = self.census.fine, self.effects(fit, synthetic)
        mean = self.census.centre + cells.means[:, 0] + effects[cells.area]
        own = fit.likelihood.unit_variance + np.maximum(
            cells.means[:, 1] - cells.means[:, 0] ** 2, 0
        )
        population, incomes = (
            Population(cells, self.lines),
            NormalIncomes(fit.scale, mean, own, shared),
        )
        found = np.zeros((len(self.lines), len(self.names)))
        found[:, self.is_mean] = population.means(incomes, self.means)
        if self.ordered:
            draws = _DRAWS // (4 if synthetic else 1)
            simulated = population.ordered(incomes, draws, 20, np.random.default_rng([seed, 3]))
            found[:, ~self.is_mean] = simulated[:, self.ordered]
        return found

    def effects(self, fit: IncomeFit, synthetic: bool = False) -> tuple[Array, Array]:
        """Each area's predicted effect, and the variance that is left of it."""
        found, held = np.zeros((2, len(self.lines))), (self.places >= 0) & (not synthetic)
        found[:, self.places[held]] = fit.predictor.effects[held], fit.predictor.shrinkage[held]
        return found[0], fit.likelihood.area_variance * (1 - found[1])

    @property
    def is_mean(self) -> Array:
        return np.isin(self.names, MEANS)

    @property
    def means(self) -> list[str]:
        return [name for name in self.names if name in MEANS]

    @property
    def ordered(self) -> list[int]:
        return [SIMULATED.index(name) for name in self.names if name in SIMULATED]


class Bootstrap:
    """Each call draws the effects, a census and a survey, refits, and gives (2, areas, indicators).

    Those are the error, and what must be added to its square. Given the effects, a census's own
    noise is independent of the survey, so its variance is added and no household need be drawn.
    """

    def __init__(
        self, target: Target, survey: Survey, fit: IncomeFit, lowest: float, seed: int
    ) -> None:
        self.target, self.survey, self.lowest, self.seed = target, survey, lowest, seed
        self.fit = (
            replace(fit, scale=replace(fit.scale, nodes=20))
            if isinstance(fit.scale, BoxCox)
            else fit
        )
        self.population = Population(target.census.coarse, target.lines)

    def __call__(self, number: int) -> Array:
        target, survey, fit, rng = self.target, self.survey, self.fit, generator(self.seed, number)
        areas, model = len(target.lines), fit.likelihood
        effects = np.sqrt(model.area_variance) * rng.standard_normal(areas + len(target.places))
        sampled = np.where(target.places >= 0, effects[target.places], effects[areas:])
        noise = np.sqrt(model.unit_variance) * rng.standard_normal(len(survey.areas))
        incomes = fit.scale.inverse(
            survey.design @ fit.predictor.beta + sampled[survey.areas] + noise
        )
        if isinstance(fit.scale, BoxCox):  # An income of 0 could not be transformed again.
            incomes = np.where(incomes > 0, incomes, self.lowest)
        refit = survey.refit(incomes, model.ratio)
        true, guessed = (
            self._incomes(fit, effects[:areas], np.zeros(areas)),
            self._incomes(refit, *target.effects(refit)),
        )

        found = np.zeros((2, areas, len(target.names)))
        expected, variance = self.population.means(true, target.means, with_noise=True)
        found[:, :, target.is_mean] = (
            self.population.means(guessed, target.means) - expected,
            variance,
        )
        if target.ordered:
            # Two independent copies, whose product leaves out the noise of the simulation itself.
            truths = [self.population.ordered(true, 0, 1, rng) for _ in range(2)]
            first, second = (
                self.population.ordered(guessed, _REPLICATE_DRAWS, 2, rng) - own for own in truths
            )
            noise = (truths[0] - truths[1]) ** 2 / 2 * self.population.noise_shares[:, None]
            error = (first + second) / 2
            found[:, :, ~target.is_mean] = np.array([error, first * second + noise - error**2])[
                :, :, target.ordered
            ]
        return found

    def _incomes(self, fit: IncomeFit, effects: Array, shared: Array) -> NormalIncomes:
        census, beta = self.target.census, fit.predictor.beta
        own = fit.likelihood.unit_variance + max(float(beta @ census.within @ beta), 0)
        return NormalIncomes(
            fit.scale, census.coarse.means @ beta + effects[census.coarse.area], own, shared
        )


@dataclass(frozen=True, eq=False)
class _LognormalJoint(ReplicateJoint):
    def limits(self, link: Link, estimate: Array, combined: Combined) -> tuple[Array, Array]:
        return normal_limits(link, *on_link(link, estimate, combined.mse))


def bootstrapped(
    call: EmpiricalBest, survey: Survey, scale: Scale, incomes: Array, target: Target, link: Link
) -> Estimates:
    seed, names = call.seed, target.names
    fit = survey.fit(scale, incomes, maximise(survey.sums(scale, incomes), True))
    estimate = target.predict(fit, seed)
    error, failed, joint = np.full(estimate.shape, np.nan), 0, None
    parts: dict[str, Array] = {}
    if call.mse:
        replicate = Bootstrap(target, survey, fit, incomes.min() / 2, seed)
        (misses, extras), failed = gather(replicate, call.replicates, call.n_jobs, "bootstrap")
        parts = {"model": (misses**2).mean(axis=2), "census": extras.mean(axis=2)}
        error = np.maximum(parts["model"] + parts["census"], parts["model"] / 20)
    multiplied = np.isin(names, ("mean", "median")) & (call.transform == "log")
    effect_variance = np.outer(target.effects(fit)[1], multiplied)
    figures, centre, spread, tailed = summarised(link, estimate, error, effect_variance)
    if call.mse:
        joint = _LognormalJoint(centre, spread, seed, misses, parts["census"])
    synthetic = target.predict(fit, seed, synthetic=True)
    return Estimates(figures, synthetic, parts, joint, tailed, failed)
