"""Fitting one member of the panel family to checked arrays."""

from dataclasses import dataclass

import numpy as np

from geosae.errors import InputError
from geosae.linalg.blocks import Array
from geosae.linalg.sar import Precision, apply
from geosae.panel.information import Traces, covariance, traces
from geosae.panel.likelihood import Likelihood, Solution, Space
from geosae.panel.spec import Panel


@dataclass(frozen=True)
class Fitted:
    """A maximum with what its inference needs."""

    panel: Panel
    likelihood: Likelihood
    solution: Solution
    sigma2: float
    trace: Traces
    covariance: Array  # of β, ρ, σ² and σ²_μ

    @property
    def sigma2_mu(self) -> float:
        return self.sigma2 * (self.solution.theta**-2 - 1) / self.likelihood.periods


@dataclass(frozen=True)
class Decomposition:
    """The response taken apart. Arrays are (N, T), other than the effects."""

    effects: Array  # (N,)
    residuals: Array  # y less the lag, Xβ and the area effect
    innovations: Array  # the residuals with any error dependence filtered out
    reduced_form: Array  # what the covariates alone predict


def fit_panel(panel: Panel, space: Space | None, dependence: str, effects: str) -> Fitted:
    """Maximise, and find the covariance of the estimates."""
    likelihood = Likelihood(panel.y, panel.design, space, dependence, effects)
    solution = likelihood.maximise()
    sigma2 = solution.squares / (likelihood.areas * (likelihood.periods - (effects == "fixed")))
    trace = traces(space, solution.rho) if space and dependence != "none" else Traces()
    try:
        spread = covariance(likelihood, solution, panel.design, sigma2, trace)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "These data cannot tell the parameters apart. Use a simpler model."
        ) from error
    return Fitted(panel, likelihood, solution, sigma2, trace, spread)


def decompose(fitted: Fitted) -> Decomposition:
    """Predict the area effects: their BLUP if random, their estimate if fixed."""
    panel, space, dependence = fitted.panel, fitted.likelihood.space, fitted.likelihood.dependence
    rho, theta = fitted.solution.rho, fitted.solution.theta
    reduced_form = panel.design @ fitted.solution.beta
    rest = panel.y - reduced_form
    if space and dependence == "lag":
        rest -= rho * apply(space.weights, panel.y)
        reduced_form = Precision(space.process, rho).spread(reduced_form)
    means = rest.mean(axis=1)
    effects = (1 - theta**2) * means
    if space and dependence == "error" and fitted.likelihood.effects == "random":
        factor = space.between_factor(Precision(space.process, rho), theta)
        effects = means - factor.solve(means[:, None, None])[:, 0, 0]
    innovations = residuals = rest - effects[:, None]
    if space and dependence == "error":
        innovations = residuals - rho * apply(space.weights, residuals)
    return Decomposition(effects, residuals, innovations, reduced_form)
