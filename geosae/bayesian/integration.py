"""Integrating over the variance parameters: a grid for up to three, importance points beyond.

The coordinates are those in which the prior is standard normal, so the posterior has light tails.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp, softmax, stdtrit

from geosae.bayesian.propagation import Model, State, propagate
from geosae.linalg.blocks import Array

TOLERANCE = 0.03
# The grid stops where the log density has fallen by this much.
DEPTH = 6.0
MOST_POINTS = 4096
FEWEST_EFFECTIVE = 40
_NEGLIGIBLE = 1e-5
_TAILS = 8  # degrees of freedom of the importance points


@dataclass(frozen=True)
class _Lattice:
    moves: Array  # from a cell to its neighbours, in whole numbers
    stride: float  # the length of 1 in those, along the axes
    depth: float  # a cell is a dead end where the log density has fallen by this much
    heaviest: float  # with more of the weight in one cell, the lattice is too coarse


def _cubic(size: int) -> _Lattice:
    steps = np.eye(size, dtype=int)
    return _Lattice(np.vstack([steps, -steps]), 1.0, DEPTH, 0.65**size)


# As exact for a round peak as the cubic lattice, from 1/√2 of its points. Its moves are longer,
# so it reaches as far from less depth.
_BODY_CENTRED = _Lattice(np.array(list(product((1, -1), repeat=3))), 0.5**0.5, 4.5, 0.45)


@dataclass(frozen=True)
class Mixture:
    """States with their posterior weights."""

    states: list[State]
    weights: Array
    converged: bool

    def mean(self, value: Callable[[State], Array | float]) -> Array:
        total = np.zeros(())
        for weight, state in zip(self.weights, self.states):
            total = total + weight * value(state)
        return total


class _Density:
    """The log posterior. Each evaluation starts from the sites of the nearest earlier one."""

    def __init__(self, model: Model, advance: Callable[[int], None]) -> None:
        self.model, self._advance = model, advance
        self.points: list[Array] = []
        self.states: list[State] = []
        self.metric = np.eye(len(model.latent.names))

    def __call__(self, point: Array, tolerance: float = TOLERANCE) -> tuple[float, State | None]:
        if self.states:
            distances = (((np.array(self.points) - point) @ self.metric.T) ** 2).sum(axis=1)
            sites = self.states[distances.argmin()].sites
        else:
            sites = self.model.first_sites()
        self._advance(1)
        try:
            state = propagate(self.model, self.model.latent.from_normal(point), sites, tolerance)
        except np.linalg.LinAlgError:
            return -np.inf, None
        self.points.append(point)
        self.states.append(state)
        return state.evidence - float(point @ point) / 2, state

    def forget(self) -> None:
        """Free all but the last state."""
        del self.points[:-1], self.states[:-1]


def integrate(model: Model, seed: int, advance: Callable[[int], None]) -> Mixture:
    """The posterior of the variance parameters, as weighted points."""
    density, rows = _Density(model, advance), len(model.design)
    centre, axes = _peak(density, model.latent.start(model.rough_variance()), rows)
    if len(centre) == 3 and "part_sd" in model.latent.names:
        spacing = np.interp(np.log(rows), np.log([150, 1500]), [1.2, 1.6])
        logs, states, whole = _grid(density, centre, spacing * axes, _BODY_CENTRED)
    elif len(centre) <= 3:
        # Few rows give a skewed posterior, which needs a finer grid, and make each point cheap.
        spacing = np.interp(np.log(rows), np.log([150, 1500]), [0.8, 1.4]) + 0.2 * (
            len(centre) == 3
        )
        logs, states, whole = _grid(density, centre, spacing * axes, _cubic(len(centre)))
    else:
        count = 2 ** int(np.interp(np.log(rows), np.log([150, 15_000]), [10.5, 7]))
        logs, states, whole = _importance(density, centre, axes, count, seed)
    weights = softmax(logs)
    kept = [
        (state, weight) for state, weight in zip(states, weights) if state and weight > _NEGLIGIBLE
    ]
    shares = np.array([weight for _, weight in kept])
    converged = whole and all(state.converged for state, weight in kept if weight > 1e-3)
    return Mixture([state for state, _ in kept], shares / shares.sum(), converged)


def _peak(density: _Density, point: Array, rows: int) -> tuple[Array, Array]:
    """Near the mode, with axes one standard deviation long, by Newton steps on differences."""
    size = len(point)
    axes = np.eye(size) * min(0.3, 2 / np.sqrt(rows))
    height, state = density(point)
    if state is None:
        raise np.linalg.LinAlgError("the sweeps ran away")
    for _ in range(40):
        up, down = np.array(
            [[density(point + sign * axis)[0] for axis in axes.T] for sign in (1, -1)]
        )
        bend = np.diag(2 * height - up - down)
        for a, b in combinations(range(size), 2):
            corner = density(point + axes[:, a] + axes[:, b])[0]
            bend[a, b] = bend[b, a] = up[a] + up[b] - height - corner
        if not np.isfinite(bend).all():
            axes = axes / 3
            continue
        back = np.linalg.inv(axes)
        values, directions = np.linalg.eigh(back.T @ bend @ back)
        axes = directions / np.sqrt(np.maximum(np.abs(values), 0.8))  # the prior alone gives 1
        density.metric = np.linalg.inv(axes)
        slope = axes.T @ back.T @ (up - down) / 2
        step = axes @ slope
        step = step / max(1.0, float(np.linalg.norm(step)) / 1.5)
        rescaled = np.linalg.svd(back @ axes, compute_uv=False)
        if slope @ slope < 1 and rescaled.min() > 0.4:
            return point + step, axes
        for length in (1, 0.4, 0.15):
            found = density(point + length * step)[0]
            if found > height:
                point, height = point + length * step, found
                break
        else:
            return point, axes
        density.forget()
    return point, axes


def _grid(
    density: _Density, centre: Array, axes: Array, lattice: _Lattice
) -> tuple[Array, list[State | None], bool]:
    """Spread over a lattice for as long as the density is worth counting."""
    origin = (0,) * len(centre)
    seen, waiting, top = {origin}, deque([origin]), -np.inf
    found: list[tuple[float, State | None]] = []
    while waiting and len(found) < MOST_POINTS:
        cell = waiting.popleft()
        found.append(density(centre + lattice.stride * axes @ cell))
        top = max(top, found[-1][0])
        if found[-1][0] > top - lattice.depth:
            for move in lattice.moves:
                if (neighbour := tuple((cell + move).tolist())) not in seen:
                    seen.add(neighbour)
                    waiting.append(neighbour)
    logs = np.array([log for log, _ in found])
    if softmax(logs).max() > lattice.heaviest and np.abs(axes).max() > 1e-6:
        return _grid(density, centre, axes * 0.6, lattice)  # The peak is sharper than it seemed.
    return logs, [state for _, state in found], not waiting


def _importance(
    density: _Density, centre: Array, axes: Array, count: int, seed: int
) -> tuple[Array, list[State | None], bool]:
    """Sobol points in rounds, each fitted to those before, and weighted against all the rounds."""
    from scipy.stats import qmc

    size, rng = len(centre), np.random.default_rng(seed)
    rounds: list[tuple[Array, Array, int]] = []
    points, effective = np.zeros((0, size)), 0.0
    found: list[tuple[float, State | None]] = []
    while len(found) < count or (effective < FEWEST_EFFECTIVE and len(found) < 4 * count):
        batch = max(32, len(found))
        uniform = qmc.Sobol(size, rng=rng).random(batch).clip(1e-9, 1 - 1e-9)
        fresh = centre + stdtrit(_TAILS, uniform) @ axes.T
        rounds.append((centre, axes, batch))
        points, found = np.vstack([points, fresh]), found + [density(point) for point in fresh]
        offered = [np.log(share) + _log_t(points, middle, root) for middle, root, share in rounds]
        logs = np.array([log for log, _ in found]) - logsumexp(offered, axis=0)
        weights = softmax(logs)
        effective = 1 / float(weights @ weights)
        trust = effective / (effective + 2 * size)
        centre = centre + trust * (weights @ points - centre)
        spread = (points - centre).T * weights @ (points - centre)
        axes = np.linalg.cholesky(trust * spread + (1 - trust) * axes @ axes.T)
    return logs, [state for _, state in found], effective >= FEWEST_EFFECTIVE / 2


def _log_t(points: Array, centre: Array, axes: Array) -> Array:
    white = np.linalg.solve(axes, (points - centre).T)
    return -(_TAILS + 1) / 2 * np.log1p(white**2 / _TAILS).sum(axis=0) - np.linalg.slogdet(axes)[1]
