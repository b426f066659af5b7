"""Compiled loops over supernodes: Cholesky factor, solves and Takahashi's selected inverse.

Panels are row-major, so BLAS sees each as its transpose: our lower triangle is its upper one.
Every area stands for `size` consecutive unknowns.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from geosae.linalg.blocks import Array
from geosae.linalg.compiling import compiled
from geosae.linalg.symbolic import Structure


def _routine(library: str, name: str, arguments: int) -> Any:
    """SciPy's BLAS under a symbol of our own: numba cannot cache code that holds an address."""
    symbol = f"geosae_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.intp] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dsymm = _routine("blas", "dsymm", 12)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrsm = _routine("blas", "dtrsm", 11)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)

# Fortran takes everything by address. These are byte offsets into the buffer below.
WIDTH, BELOW, COUNT, INFO, ONE, ZERO, MINUS = 0, 4, 8, 12, 16, 24, 32
LEFT, RIGHT, UPPER, PLAIN, TRANSPOSE = 40, 41, 42, 43, 44


def argument_buffer() -> Array:
    """Four integer slots, then the constants that the routines need."""
    constants = np.array([1.0, 0.0, -1.0]).tobytes() + b"LRUNT   "
    return np.frombuffer(bytearray(16) + constants, dtype=np.int32)


@compiled
def _address(array: Array, offset: int) -> int:
    return int(np.intp(array.ctypes.data)) + 8 * offset


@compiled
def _enter(tree: Structure, node: int, size: int, buffer: Array) -> tuple[int, int, int]:
    """Note a supernode's dimensions for BLAS; returns width, rows below and panel offset."""
    width = (tree.first[node + 1] - tree.first[node]) * size
    below = (tree.row_start[node + 1] - tree.row_start[node]) * size - width
    buffer[0], buffer[1] = width, below
    return width, below, tree.panel_start[node] * size * size


@compiled
def _exchange(
    tree: Structure, node: int, size: int, panels: Array, square: Array, local: Array, gather: bool
) -> None:
    """Subtract `square`, over the rows below a supernode, from later panels; or gather it."""
    start = tree.row_start[node] + tree.first[node + 1] - tree.first[node]
    count = tree.row_start[node + 1] - start
    begin = 0
    while begin < count:
        target = tree.owner[tree.rows[start + begin]]
        first, last = tree.first[target], tree.first[target + 1]
        end = begin
        while end < count and tree.rows[start + end] < last:
            for part in range(size):
                local[end * size + part] = (tree.rows[start + end] - first) * size + part
            end += 1
        cursor = tree.row_start[target]
        for row in range(begin, count):
            while tree.rows[cursor] != tree.rows[start + row]:
                cursor += 1
            for part in range(size):
                line = row * size + part
                panel_row = (cursor - tree.row_start[target]) * size + part
                there = (tree.panel_start[target] * size + panel_row * (last - first)) * size
                # Unsigned indices spare numba its check for negative ones.
                here = np.uint64(line * count * size)
                columns = range(np.uint64(begin * size), np.uint64(min(end * size, line + 1)))
                if gather:
                    for column in columns:
                        square[here + column] = panels[np.uint64(there + local[column])]
                else:
                    for column in columns:
                        panels[np.uint64(there + local[column])] -= square[here + column]
        begin = end


@compiled
def factorise(
    tree: Structure, size: int, panels: Array, square: Array, local: Array, buffer: Array
) -> bool:
    """Overwrite the panels with their Cholesky factor. False if not positive definite."""
    at = _address(buffer, 0)
    wide, tall = at + WIDTH, at + BELOW
    for node in range(len(tree.first) - 1):
        width, below, offset = _enter(tree, node, size, buffer)
        top, rest = _address(panels, offset), _address(panels, offset + width * width)
        _dpotrf(at + UPPER, wide, top, wide, at + INFO)
        if buffer[3]:
            return False
        if below:
            # fmt: off
            _dtrsm(at + LEFT, at + UPPER, at + TRANSPOSE, at + PLAIN, wide, tall,
                   at + ONE, top, wide, rest, wide)
            _dsyrk(at + UPPER, at + TRANSPOSE, tall, wide, at + ONE, rest, wide,
                   at + ZERO, _address(square, 0), tall)
            # fmt: on
            _exchange(tree, node, size, panels, square, local, below < 0)
    return True


@compiled
def invert(
    tree: Structure,
    size: int,
    panels: Array,
    square: Array,
    strip: Array,
    local: Array,
    buffer: Array,
) -> None:
    """Overwrite the factor L with the inverse Z on its pattern, last supernode first.

    With Y = L₂₁L₁₁⁻¹:  Z₂₁ = −Z₂₂Y  and  Z₁₁ = (L₁₁L₁₁′)⁻¹ − Y′Z₂₁.
    """
    at = _address(buffer, 0)
    wide, tall, scaled = at + WIDTH, at + BELOW, _address(strip, 0)
    for node in range(len(tree.first) - 2, -1, -1):
        width, below, offset = _enter(tree, node, size, buffer)
        top, rest = _address(panels, offset), _address(panels, offset + width * width)
        if not below:
            _dpotri(at + UPPER, wide, top, wide, at + INFO)
            continue
        for entry in range(width * below):
            strip[entry] = panels[offset + width * width + entry]
        _exchange(tree, node, size, panels, square, local, below > 0)
        # fmt: off
        _dtrsm(at + LEFT, at + UPPER, at + PLAIN, at + PLAIN, wide, tall,
               at + ONE, top, wide, scaled, wide)
        _dsymm(at + RIGHT, at + UPPER, wide, tall, at + MINUS, _address(square, 0), tall,
               scaled, wide, at + ZERO, rest, wide)
        _dpotri(at + UPPER, wide, top, wide, at + INFO)
        _dgemm(at + PLAIN, at + TRANSPOSE, wide, wide, tall, at + MINUS, scaled, wide,
               rest, wide, at + ONE, top, wide)
        # fmt: on


@compiled
def solve(
    tree: Structure, size: int, panels: Array, vectors: Array, strip: Array, buffer: Array
) -> None:
    """Overwrite `vectors`, a row per area holding its (size, r) block, with the solution."""
    at = _address(buffer, 0)
    wide, tall, many, spare = at + WIDTH, at + BELOW, at + COUNT, _address(strip, 0)
    length = vectors.shape[1]
    buffer[2] = length // size
    nodes = len(tree.first) - 1
    for sweep in range(2 * nodes):
        forward = sweep < nodes
        node = sweep if forward else 2 * nodes - 1 - sweep
        width, below, offset = _enter(tree, node, size, buffer)
        top, rest = _address(panels, offset), _address(panels, offset + width * width)
        own = _address(vectors, tree.first[node] * length)
        start = tree.row_start[node] + width // size
        # fmt: off
        if below and not forward:
            for row in range(below // size):
                source = tree.rows[start + row]
                for column in range(length):
                    strip[np.uint64(row * length + column)] = vectors[source, column]
            _dgemm(at + PLAIN, at + TRANSPOSE, many, wide, tall, at + MINUS, spare, many,
                   rest, wide, at + ONE, own, many)
        _dtrsm(at + RIGHT, at + UPPER, at + (PLAIN if forward else TRANSPOSE), at + PLAIN,
               many, wide, at + ONE, top, wide, own, many)
        if below and forward:
            _dgemm(at + PLAIN, at + PLAIN, many, tall, wide, at + ONE, own, many,
                   rest, wide, at + ZERO, spare, many)
            for row in range(below // size):
                target = tree.rows[start + row]
                for column in range(length):
                    vectors[target, column] -= strip[np.uint64(row * length + column)]
        # fmt: on
