"""The concentrated likelihood of a balanced panel with one ρ, and its maximum over (ρ, θ).

The data are reduced once to triangular factors within and between areas, so a step costs a
sparse log-determinant and nothing that grows with N·T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, minimize_scalar

from geosae.errors import InputError
from geosae.linalg.blocks import Array, triangle
from geosae.linalg.interface import Factor
from geosae.linalg.sar import RHO_MARGIN, Autoregression, Precision, admissible_range, apply

# θ = exp(−depth); depth 0 is σ²_μ = 0.
_DEPTHS = np.append(np.linspace(0, 6, 19), [7, 8, 10, 12, 15, 18])
_EVALUATIONS = 30
_TINY = np.finfo(float).tiny


class Space:
    """W with the admissible range of ρ and its log-determinants."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.process = Autoregression(weights, fits=_EVALUATIONS)
        self.limits = admissible_range(weights)
        self.bounds = RHO_MARGIN * self.limits[0], RHO_MARGIN * self.limits[1]
        self._logdets = {0.0: 0.0}
        self._square_trace = float((weights * weights.T).sum())
        self._row_squares = weights.power(2).sum(axis=1)

    def logdet(self, rho: float) -> float:
        """log|I − ρW|."""
        if rho not in self._logdets:
            self._logdets[rho] = Precision(self.process, rho).factor.logdet / 2
        return self._logdets[rho]

    def logdet_ceiling(self, rho: float) -> float:
        """An upper bound that needs no factorisation.

        For ρ > 0 it is the first term of −Σ ρᵏ·tr(Wᵏ)/k, and otherwise Hadamard's inequality.
        """
        if rho > 0:
            return -(rho**2) * self._square_trace / 2
        return float(np.log1p(rho**2 * self._row_squares).sum()) / 2

    def between_factor(self, precision: Precision, theta: float) -> Factor:
        """I + cK with c = Tσ²_μ/σ², which the error model's area means need."""
        values = self.process.identity + (theta**-2 - 1) * precision.values
        return self.process.factoriser.factor(values, np.zeros((self.process.areas, 1, 1)))


@dataclass(frozen=True)
class Solution:
    """The maximum. θ is 0 for fixed effects and 1 for pooled data."""

    rho: float
    theta: float
    beta: Array
    squares: float
    loglik: float
    converged: bool


class Likelihood:
    """`dependence` is "lag", "error" or "none"; `effects` "random", "fixed" or "pooled"."""

    def __init__(
        self, y: Array, design: Array, space: Space | None, dependence: str, effects: str
    ) -> None:
        self.space, self.dependence, self.effects = space, dependence, effects
        self.areas, self.periods = y.shape
        self._count = design.shape[2] + 1
        columns = np.concatenate([design, y[:, :, None]], axis=2)
        if space is not None and dependence != "none":
            lagged = apply(space.weights, columns if dependence == "error" else columns[:, :, -1:])
            columns = np.concatenate([columns, lagged], axis=2)
        means = columns.mean(axis=1)
        columns -= means[:, None]
        self._within = triangle(columns.reshape(y.size, -1))
        self._means = np.sqrt(self.periods) * means
        self._between = triangle(self._means)

    def at(self, rho: float, theta: float, converged: bool = True) -> Solution:
        """β and σ² concentrated out at fixed ρ and θ."""
        upper, loglik = self._evaluate(rho, theta)
        beta = solve_triangular(upper[:-1, :-1], upper[:-1, -1])
        return Solution(
            float(rho),
            float(theta),
            beta,
            float(upper[-1, -1] ** 2),
            loglik,
            converged,
        )

    def maximise(self) -> Solution:
        """The exact maximum over ρ and θ jointly."""
        response = np.vstack([self._within, self._between])[:, self._count - 1]
        if abs(
            self._evaluate(0.0, float(self.effects == "pooled"))[0][-1, -1]
        ) <= 1e-12 * np.linalg.norm(response):
            raise InputError(
                "The covariates and area effects fit the response exactly, so there is no error "
                "to model."
            )
        if self.space is None or self.dependence == "none":
            return self.profile(0.0)
        lower, upper = self.space.bounds
        grid = np.concatenate(
            [lower * np.array([1, 0.75, 0.5, 0.25]), upper * np.linspace(0, 1, 7)]
        )
        if self.dependence == "error" and self.effects == "random":
            return self._maximise_jointly(grid, self.space.bounds)
        space, best_theta = self.space, cache(self._best_theta)

        def loglik(rho: float, logdet: Callable[[float], float] = space.logdet) -> float:
            return self._without_logdet(rho, best_theta(rho))[1] + self.periods * logdet(rho)

        # A log-determinant is taken only where the likelihood could beat the best so far.
        values = np.array([loglik(rho, space.logdet_ceiling) for rho in grid])
        exact = np.zeros(len(grid), dtype=bool)
        while not exact[at := values.argmax()]:
            values[at], exact[at] = loglik(grid[at]), True
        return self.profile(_peak(loglik, grid, values))

    def profile(self, rho: float) -> Solution:
        """The best θ for this ρ, which must be 0 in the random-effects error model."""
        return self.at(rho, self._best_theta(rho))

    def _best_theta(self, rho: float) -> float:
        if self.effects != "random":
            return float(self.effects == "pooled")
        within, between = self._filtered(self._within, rho), self._filtered(self._between, rho)
        fixed = np.vstack([within, 0 * between])
        scaled = np.vstack([0 * within, between])

        def loglik(depth: Any) -> Any:
            rows = fixed + np.multiply.outer(np.exp(-depth), scaled)
            root = np.linalg.qr(rows, mode="raw")[0][..., -1, self._count - 1]
            return self._concentrated(root) - self.areas * depth

        return float(np.exp(-_peak(loglik, _DEPTHS, loglik(_DEPTHS))))

    def _maximise_jointly(self, grid: Array, bounds: tuple[float, float]) -> Solution:
        """Here each θ costs a factorisation, so a search within a search would be slow."""
        depth = max(_DEPTHS, key=lambda depth: self._evaluate(0.0, np.exp(-depth))[1])
        rho = max(grid[1:-1], key=lambda rho: self._evaluate(rho, np.exp(-depth))[1])
        unit, count = bounds[1], self.areas * self.periods

        def loss(point: Array) -> float:
            return -self._evaluate(point[0] * unit, np.exp(-point[1]))[1] / count

        box = np.array([(bounds[0] / unit, 1), (0, _DEPTHS[-1])])
        options = {"ftol": 1e-15, "gtol": 1e-9}
        found = minimize(
            loss, [rho / unit, depth], jac="3-point", bounds=box, method="L-BFGS-B", options=options
        )
        held = ((found.x <= box[:, 0]) & (found.jac > 0)) | (
            (found.x >= box[:, 1]) & (found.jac < 0)
        )
        rho = bounds[0] if found.x[0] <= box[0, 0] else found.x[0] * unit
        return self.at(rho, np.exp(-found.x[1]), bool((held | (np.abs(found.jac) < 1e-5)).all()))

    def _evaluate(self, rho: float, theta: float) -> tuple[Array, float]:
        """The triangular factor of the transformed [X, y], and the log-likelihood."""
        upper, loglik = self._without_logdet(rho, theta)
        return upper, loglik + (self.periods * self.space.logdet(rho) if self.space else 0.0)

    def _without_logdet(self, rho: float, theta: float) -> tuple[Array, float]:
        if self.space and rho and self.dependence == "error" and self.effects == "random":
            # Z̄′K(I + cK)⁻¹Z̄ = S′KS + c·S′K²S with S = (I + cK)⁻¹Z̄, kept as a square root.
            precision = Precision(self.space.process, rho)
            factor = self.space.between_factor(precision, theta)
            solved = factor.solve(self._means[:, None, : self._count])[:, 0]
            filtered = solved - rho * (self.space.weights @ solved)
            between = np.vstack([filtered, np.sqrt(theta**-2 - 1) * precision.times(solved)])
            jacobian = -factor.logdet / 2
        else:
            between = theta * self._filtered(self._between, rho)
            jacobian = self.areas * np.log(theta) if theta and self.effects == "random" else 0.0
        upper = triangle(np.vstack([self._filtered(self._within, rho), between]))
        return upper, float(jacobian + self._concentrated(upper[-1, -1]))

    def _concentrated(self, root: Any) -> Any:
        """The normal log-likelihood at the best σ², from the root of the residual squares."""
        count = self.areas * self.periods
        return -count / 2 * (np.log(2 * np.pi * np.maximum(root**2, _TINY) / count) + 1)

    def _filtered(self, rows: Array, rho: float) -> Array:
        """[X, y] with ρ times the lags taken off: off y alone for a lag model."""
        filtered, lagged = rows[:, : self._count].copy(), rows[:, self._count :]
        filtered[:, self._count - lagged.shape[1] :] -= rho * lagged
        return filtered


def _peak(function: Callable[[float], float], grid: Array, values: Array) -> float:
    """Values on a grid guard against a second peak; Brent's method finds the top of the best."""
    best = int(np.argmax(values))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    options = {"xatol": 1e-7 * (high - low)}
    found = minimize_scalar(
        lambda point: -function(point), bounds=(low, high), method="bounded", options=options
    )
    # Brent never lands on an end, where the maximum may be.
    at_end = best in (0, len(grid) - 1) and -found.fun <= values[best] + 1e-11 * (
        1 + abs(values[best])
    )
    return float(grid[best] if at_end else found.x)
