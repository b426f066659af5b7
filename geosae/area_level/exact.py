"""The traces and diagonals behind F, g3 and g4 of a small spatial model, with few solves.

With J = K⁻¹ and N = M⁻¹, each G_k is Z·J·A_k·J·Z′ for a sparse A_k: E_k ⊗ K for an entry of Σ,
where E_k = Λ⁻¹(∂Σ)Λ⁻ᵀ, and −∂K/∂ρ for ρ. Then (I − L)ZJ = ZN, and JZ′V⁻¹ZJ = J − N.
"""

from dataclasses import dataclass

import numpy as np

from geosae.area_level.by_blocks import BlockCovariance
from geosae.area_level.covariance import Covariance
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array
from geosae.linalg.probes import EXACT_UNKNOWNS
from geosae.linalg.sar import Precision, apply

# Nearer to a boundary than this, J − N loses too many digits, and unit probes do the work.
_SMALLEST_VARIANCE, _LARGEST_RHO = 1e-4, 0.99
_AREAS_AT_ONCE = 64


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
    (areas, size), count = covariance.problem.y.shape, covariance.count
    inside = np.linalg.eigvalsh(covariance.sigma)[0] > _SMALLEST_VARIANCE
    if areas * size > EXACT_UNKNOWNS or not inside or abs(precision.rho) > _LARGEST_RHO:
        return None
    unmix, pattern = covariance.root_inverse, precision.process.pattern
    entries = [*(unmix @ covariance.problem.basis @ unmix.T), np.eye(size)]
    values = [precision.values] * (count - 1) + [-precision.slope_values]
    traces, crossed = _prior_traces(precision, entries), np.zeros((count, count, areas, size))
    slopes, bends = np.zeros((2, count, areas, size))
    for start in range(0, areas, _AREAS_AT_ONCE):
        own = np.arange(start, min(start + _AREAS_AT_ONCE, areas))
        units = np.zeros((areas, size, len(own), size))
        units[own, :, own - start] = covariance.root.T
        solved = covariance.factor.solve(units.reshape(areas, size, -1))  # NZ′
        pushed = precision.times(solved)
        moved = [block.multiply(entry, pushed) for entry in entries[:-1]] + [
            -precision.slope(solved)
        ]
        spread = [block.multiply(entry, solved) for entry in entries[:-1]] + [
            precision.solve(moved[-1])
        ]
        links = slice(*pattern.indptr[[start, own[-1] + 1]])
        cells = (
            pattern.indices[links],
            slice(None),
            np.repeat(own - start, np.diff(pattern.indptr)[own]),
        )
        for k in range(count):
            difference = spread[k] - covariance.factor.solve(moved[k])  # (J − N)A_kNZ′
            near = (
                sum(part.reshape(units.shape)[cells] for part in (spread[k], difference)) @ unmix.T
            )
            traces[k] -= [
                np.einsum("e,ab,eba", on[links], entry, near) for on, entry in zip(values, entries)
            ]
            for other in range(k + 1):
                crossed[k, other, own] = crossed[other, k, own] = _dots(moved[other], difference)
            slopes[k, own], bends[k, own] = _dots(solved, moved[k]), _dots(spread[k], moved[-1])
        lagged = apply(precision.process.weights, solved)
        bends[-1, own] = 2 * (bends[-1, own] - _dots(lagged, lagged))
    return ExactTerms((traces + traces.T) / 2, crossed, slopes, bends)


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
