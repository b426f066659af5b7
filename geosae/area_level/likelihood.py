"""The one likelihood of all four models, at fixed variance parameters."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from geosae.area_level.covariance import Covariance
from geosae.area_level.problem import Problem
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array


class Likelihood:
    """Generalised least squares at (Σ, ρ), with the objective and its derivatives."""

    def __init__(self, problem: Problem, sigma: Array, rho: float | None) -> None:
        self.problem, self.sigma, self.rho = problem, sigma, rho
        self.covariance = Covariance(problem, sigma, rho)
        columns = np.concatenate([problem.design, problem.y[:, :, None]], axis=2)
        solved = self.covariance.solve(columns)
        gram = block.inner(columns, solved)
        upper = np.linalg.cholesky(gram[:-1, :-1]).T
        # H = (X′V⁻¹X)⁻¹ = root · root′
        self.beta_root = lapack.dtrtri(upper)[0]
        self.beta = self.beta_root @ (self.beta_root.T @ gram[:-1, -1])
        self.weighted_design = block.combine(solved[:, :, :-1], self.beta_root)  # P = V⁻¹ − UU′
        self.weighted_residual = block.combine(solved, np.append(-self.beta, 1)[:, None])  # Py
        squares = gram[-1, -1] - self.beta @ gram[:-1, -1]
        # Both leave out constants.
        self.full = -0.5 * float(self.covariance.logdet + squares)
        self.restricted = self.full - float(np.log(upper.diagonal()).sum())
        self.objective = self.full if problem.method == "ml" else self.restricted

    @cached_property
    def synthetic(self) -> Array:
        """Xβ̂, as (m, D)."""
        return block.combine(self.problem.design, self.beta[:, None])[:, :, 0]

    def eblup(self) -> Array:
        """Xβ̂ + L(y − Xβ̂), as (m, D)."""
        residual = self.problem.y - self.synthetic
        return self.synthetic + self.covariance.smooth(residual[:, :, None])[:, :, 0]

    def project(self, vectors: Array) -> Array:
        """Px."""
        fitted = block.combine(self.weighted_design, block.inner(self.weighted_design, vectors))
        return self.covariance.solve(vectors) - fitted

    def quadratic_forms(self, vectors: Array) -> Array:
        """Σ x′G_k x over the columns x, for each parameter."""
        spread, precision = self.covariance.spread(vectors), self.covariance.precision
        by_sigma = np.tensordot(vectors, spread, axes=([0, 2], [0, 2]))
        by_rho = (
            -float(np.vdot(block.multiply(self.sigma, spread), precision.slope(spread)))
            if precision
            else 0.0
        )
        return self._per_parameter(by_sigma, by_rho)

    @cached_property
    def gradient(self) -> Array:
        """Of the objective by δ: ½[y′PG_kPy − tr(PG_k)], with V⁻¹ in the trace for ML."""
        vectors = self.weighted_residual
        if self.problem.method != "ml":
            vectors = np.concatenate([vectors, self.weighted_design], axis=2)
        traces = self._per_parameter(*self.covariance.logdet_gradient())
        return (self.quadratic_forms(vectors) - traces) / 2

    def can_leave_zero(self) -> bool:
        """At Σ = 0: whether the objective rises in some admissible direction of Σ."""
        basis = self.problem.basis
        slopes = np.tensordot(self.gradient[: len(basis)] / basis.sum(axis=(1, 2)), basis, 1)
        return bool(np.linalg.eigvalsh(slopes)[-1] > 0)

    def average_information(self) -> Array:
        """½ y′PG_kPG_lPy: close to minus the Hessian, and it needs only solves."""
        directions = np.concatenate(self.covariance.derivatives(self.weighted_residual), axis=2)
        information = block.inner(directions, self.project(directions))
        return (information + information.T) / 4

    def _per_parameter(self, by_sigma: Array, by_rho: float) -> Array:
        entries = (self.problem.basis * by_sigma).sum(axis=(1, 2))
        return np.append(entries, by_rho) if self.covariance.precision else entries
