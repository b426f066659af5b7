"""The traces and diagonals behind F, g3 and g4 of a small spatial model, with few solves.

With J = K⁻¹ and N = M⁻¹, each G_k is Z·J·A_k·J·Z′ for a sparse A_k: E_k ⊗ K for an entry of Σ,
where E_k = Λ⁻¹(∂Σ)Λ⁻ᵀ, and −∂K/∂ρ for ρ. Then (I − L)ZJ = ZN, and JZ′V⁻¹ZJ = J − N.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from geosae.area_level.mixed_model.by_blocks import BlockCovariance
from geosae.area_level.mixed_model.covariance import Covariance
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array
from geosae.linalg.probes import EXACT_UNKNOWNS
from geosae.linalg.sar import Precision, apply

# Nearer to a boundary than this, J − N loses too many digits, and unit probes do the work.
_SMALLEST_VARIANCE, _LARGEST_RHO = 1e-4, 0.99
_AREAS_AT_ONCE, _THREADS = 64, 2


@dataclass(frozen=True)
class ExactTerms:
    """For q parameters, ρ last. The last two axes of the diagonals are (m, D)."""

    traces: Array  # (q, q): tr(V⁻¹G_kV⁻¹G_l)
    crossed: Array  # (q, q, m, D): diag((I − L)G_kV⁻¹G_l(I − L)′)
    slopes: Array  # (q, m, D): diag((I − L)G_k(I − L)′)
    bends: Array  # (q, m, D): the same for G_kρ

    def corrections(self, inverse: Array, bias: Array) -> Array:
        """g3, g4 and b′∇g1."""
        halved = np.append(inverse[-1, :-1], inverse[-1, -1] / 2)
        parts = (inverse, self.crossed), (halved, self.bends), (bias, self.slopes)
        return np.array([np.tensordot(weights, terms, weights.ndim) for weights, terms in parts])


def exact_terms(covariance: Covariance) -> ExactTerms | None:
    """None where this way does not apply."""
    if not isinstance(covariance, BlockCovariance) or (precision := covariance.precision) is None:
        return None
    areas, size = covariance.problem.y.shape
    inside = np.linalg.eigvalsh(covariance.sigma)[0] > _SMALLEST_VARIANCE
    if areas * size > EXACT_UNKNOWNS or not inside or abs(precision.rho) > _LARGEST_RHO:
        return None
    unmix = covariance.root_inverse
    entries = [*(unmix @ covariance.problem.basis @ unmix.T), np.eye(size)]
    prior = _prior_traces(precision, entries)
    batches = np.array_split(np.arange(areas), math.ceil(areas / _AREAS_AT_ONCE))
    with ThreadPoolExecutor(_THREADS) as pool:
        traces, *diagonals = zip(
            *pool.map(partial(_share, covariance, precision, entries), batches)
        )
    total = prior - np.sum(traces, axis=0)
    return ExactTerms((total + total.T) / 2, *(np.concatenate(own, axis=-2) for own in diagonals))


def _share(
    covariance: BlockCovariance, precision: Precision, entries: list[Array], own: Array
) -> tuple[Array, Array, Array, Array]:
    """What some consecutive areas take from the prior's traces, and their diagonals."""
    (areas, size), count = covariance.problem.y.shape, len(entries)
    weights, pattern, rho = precision.process.weights, precision.process.pattern, precision.rho
    units = np.zeros((areas, size, len(own), size))
    units[own, :, own - own[0]] = covariance.root.T
    solved = covariance.factor.solve(units.reshape(areas, size, -1))  # NZ′
    # Products with W cost a third of those with K and its derivative.
    lagged = apply(weights, solved)
    filtered = solved - rho * lagged
    back = apply(weights.T, filtered)
    pushed, sloped = filtered - rho * back, lagged - rho * apply(weights.T, lagged) + back
    moved = [*(block.multiply(entry, pushed) for entry in entries[:-1]), sloped]
    spread = [*(block.multiply(entry, solved) for entry in entries[:-1]), precision.solve(sloped)]

    links = slice(*pattern.indptr[[own[0], own[-1] + 1]])
    columns = np.repeat(own - own[0], np.diff(pattern.indptr)[own])
    cells = pattern.indices[links], slice(None), columns
    values = [precision.values[links]] * (count - 1) + [-precision.slope_values[links]]
    traces, crossed = np.zeros((count, count)), np.zeros((count, count, len(own), size))
    slopes, bends = np.zeros((2, count, len(own), size))
    for k in range(count):
        difference = spread[k] - covariance.factor.solve(moved[k])  # (J − N)A_kNZ′
        near = spread[k].reshape(units.shape)[cells] + difference.reshape(units.shape)[cells]
        near = near @ covariance.root_inverse.T
        traces[k] = [np.einsum("e,ab,eba", on, entry, near) for on, entry in zip(values, entries)]
        for other in range(k + 1):
            crossed[k, other] = crossed[other, k] = _dots(moved[other], difference)
        slopes[k], bends[k] = _dots(solved, moved[k]), _dots(spread[k], sloped)
    bends[-1] = 2 * (bends[-1] - _dots(lagged, lagged))
    return traces, crossed, slopes, bends


def _dots(left: Array, right: Array) -> Array:
    """Of each column with its twin, as (areas, D)."""
    columns = left.shape[2]
    dots = np.einsum("ij,ij->j", left.reshape(-1, columns), right.reshape(-1, columns))
    return np.asarray(dots.reshape(-1, left.shape[1]))


def _prior_traces(precision: Precision, entries: list[Array]) -> Array:
    """tr(JA_kJA_l). That of ρ follows from the slope of tr(J·∂K/∂ρ)."""
    process, step = precision.process, 1e-4 * (1 - abs(precision.rho))
    above, below, here = (
        own.inverse_trace(own.slope_values)
        for own in (
            *(Precision(process, precision.rho + shift) for shift in (step, -step)),
            precision,
        )
    )
    scales = np.full((len(entries),) * 2, float(process.areas))
    scales[-1] = scales[:, -1] = -here
    scales[-1, -1] = precision.inverse_trace(2 * process.quadratic) - (above - below) / (2 * step)
    return np.asarray(scales * np.einsum("kab,lba->kl", entries, entries))
