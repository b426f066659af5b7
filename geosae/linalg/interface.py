"""One interface to the matrices S ⊗ I_D + blockdiag(B_1 … B_m).

S is sparse, symmetric and m x m with a fixed pattern; each B_i is D x D. Vectors are (m, D, r).
"""

from typing import NamedTuple, Protocol

from geosae.linalg.blocks import Array


class SelectedInverse(NamedTuple):
    """The parts of an inverse that traces and variances need."""

    blocks: Array  # (m, D, D) diagonal blocks
    traces: Array  # trace of block (i, j), for each entry of the pattern


class Factor(Protocol):
    """A factorised positive definite matrix."""

    logdet: float

    def solve(self, vectors: Array) -> Array: ...

    def selected_inverse(self) -> SelectedInverse: ...


class Factoriser(Protocol):
    """Factorises matrices of one pattern. Raises LinAlgError unless positive definite."""

    def factor(self, values: Array, blocks: Array) -> Factor: ...
