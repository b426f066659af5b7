"""The joint expected information of (β, ρ, σ², σ²_μ), and the spatial multipliers."""

from dataclasses import dataclass

import numpy as np

from geosae.linalg import probes
from geosae.linalg.blocks import Array
from geosae.linalg.sar import Precision, apply
from geosae.panel.likelihood import Likelihood, Solution, Space


@dataclass(frozen=True)
class Traces:
    """Of B = W(I − ρW)⁻¹."""

    plain: float = 0.0
    square: float = 0.0  # tr(B²)
    gram: float = 0.0  # tr(B′B)


def traces(space: Space, rho: float) -> Traces:
    """From selected inverses of K: tr B = −½ tr(K⁻¹K′), tr B′B = tr(K⁻¹W′W), tr B² = d(tr B)/dρ."""

    def plain(precision: Precision) -> float:
        return -precision.inverse_trace(precision.slope_values) / 2

    step = 1e-4 * min(rho - space.limits[0], space.limits[1] - rho)
    above, below = (plain(Precision(space.process, rho + shift)) for shift in (step, -step))
    here = Precision(space.process, rho)
    return Traces(
        plain(here), (above - below) / (2 * step), here.inverse_trace(space.process.quadratic)
    )


def covariance(
    likelihood: Likelihood, solution: Solution, design: Array, sigma2: float, trace: Traces
) -> Array:
    """The inverse information, with rows of 0 for a ρ or σ²_μ that the model does not have.

    With fixed effects only T − 1 periods carry information (Lee and Yu).
    """
    count, space, effects = len(solution.beta), likelihood.space, likelihood.effects
    areas, periods = likelihood.areas, likelihood.periods
    spatial = likelihood.dependence != "none"
    matrix = np.zeros((count + 3, count + 3))
    matrix[:count, :count] = solution.upper.T @ solution.upper / sigma2

    def one_period(variance: float, slopes: list[float]) -> Array:
        """The information of N values with covariance `variance` · K⁻¹."""
        by_rho, by_variance = np.array([1.0, 0, 0]), np.array([0, *slopes]) / variance
        mixed = trace.plain * np.outer(by_rho, by_variance)
        return (
            (trace.square + trace.gram) * np.outer(by_rho, by_rho)
            + mixed
            + mixed.T
            + areas / 2 * np.outer(by_variance, by_variance)
        )

    matrix[count:, count:] = (periods - (effects != "pooled")) * one_period(sigma2, [1, 0])
    if effects == "random" and space and likelihood.dependence == "error":
        matrix[count:, count:] += _error_between(space, solution, sigma2, periods)
    elif effects == "random":
        matrix[count:, count:] += one_period(sigma2 / solution.theta**2, [1, periods])
    if space and likelihood.dependence == "lag":
        starred = design - (1 - solution.theta) * design.mean(axis=1, keepdims=True)
        pushed = apply(
            space.weights, Precision(space.process, solution.rho).spread(starred @ solution.beta)
        )
        matrix[count, :count] = matrix[:count, count] = np.tensordot(pushed, starred, 2) / sigma2
        matrix[count, count] += (pushed**2).sum() / sigma2

    present = np.ix_(*[np.array([True] * count + [spatial, True, effects == "random"])] * 2)
    scale = np.sqrt(np.outer(*[matrix[present].diagonal()] * 2))
    result = np.zeros(matrix.shape)
    result[present] = np.linalg.inv(matrix[present] / scale) / scale
    return result


def _error_between(space: Space, solution: Solution, sigma2: float, periods: int) -> Array:
    """½ tr(C⁻¹C_k C⁻¹C_l) for the area means' covariance C = Tσ²_μ·I + σ²K⁻¹."""
    precision = Precision(space.process, solution.rho)
    factor, areas = space.between_factor(precision, solution.theta), space.process.areas
    total = np.zeros((3, 3))
    for batch in probes.trace_probes(areas, 1, areas, seed=0):
        solved = factor.solve(batch)
        by_variances = [solved / sigma2, periods * precision.times(solved) / sigma2]
        right = [-factor.solve(precision.slope(precision.solve(batch))), *by_variances]
        left = [-precision.solve(precision.slope(solved)), *by_variances]
        total += [[np.vdot(first, second) for second in right] for first in left]
    return (total + total.T) / 4
