"""Ordering and supernode structure of a sparse Cholesky factor, found once per map."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from geosae.linalg.blocks import Array
from geosae.linalg.compiling import compiled

# Wider panels waste a few zeros but let BLAS do the work.
SMALL_SUBTREE = 10
SMALL_PANEL = 12
WASTED_SHARE = 0.12


class Structure(NamedTuple):
    """Supernode s owns areas first[s]:first[s + 1] and a row-major panel over its rows."""

    first: Array
    row_start: Array
    rows: Array  # per supernode: its own areas, then those below, ascending
    panel_start: Array
    owner: Array  # the supernode of each area


def analyse(pattern: sparse.csr_array) -> tuple[Array, Structure]:
    """A fill-reducing order of the areas, and the factor's structure in that order."""
    links = sparse.csr_array(sparse.triu(pattern, 1) + sparse.tril(pattern, -1))
    order = _fill_reducing(links) if links.nnz else np.arange(pattern.shape[0])
    order = order[_postorder(_elimination_tree(*_permuted(links, order)))]
    starts, neighbours = _permuted(links, order)
    parent = _elimination_tree(starts, neighbours)
    counts = _column_counts(starts, neighbours, parent)
    first = np.append(np.flatnonzero(_supernode_starts(parent, counts)), len(order))
    widths = np.diff(first)
    owner = np.repeat(np.arange(len(widths)), widths)
    heights = widths + counts[first[1:] - 1] - 1
    row_start = np.append(0, np.cumsum(heights))
    rows = _supernode_rows(starts, neighbours, parent, first, owner, row_start)
    return order, Structure(
        first, row_start, rows, np.append(0, np.cumsum(heights * widths)), owner
    )


def _fill_reducing(links: sparse.csr_array) -> Array:
    """Nested dissection where METIS is installed, and SuperLU's minimum degree elsewhere."""
    try:
        import pymetis
    except ImportError:
        # SciPy offers the order only with a factor, so ask for one that keeps almost nothing.
        matrix = sparse.csc_array(abs(links).sign() * -1e-6 + sparse.eye_array(links.shape[0]))
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        return np.argsort(spilu(matrix, 1, 1, diag_pivot_thresh=0, **options).perm_c)
    adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
    return np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.int64)


def _permuted(links: sparse.csr_array, order: Array) -> tuple[Array, Array]:
    permuted = links[order][:, order]
    return permuted.indptr.astype(np.int64), permuted.indices.astype(np.int64)


@compiled
def _elimination_tree(starts: Array, neighbours: Array) -> Array:
    size = len(starts) - 1
    parent = np.full(size, -1)
    ancestor = np.full(size, -1)
    for row in range(size):
        for entry in range(starts[row], starts[row + 1]):
            node = neighbours[entry]
            while -1 < node < row:
                above = ancestor[node]
                ancestor[node] = row
                if above == -1:
                    parent[node] = row
                node = above
    return parent


@compiled
def _subtree_sizes(parent: Array) -> Array:
    sizes = np.full(len(parent), 1)
    for node in range(len(parent)):
        if parent[node] >= 0:
            sizes[parent[node]] += sizes[node]
    return sizes


@compiled
def _postorder(parent: Array) -> Array:
    """Parents follow their children, so each subtree can be given its slots from the top."""
    size = len(parent)
    sizes = _subtree_sizes(parent)
    free_end = np.full(size + 1, size)  # the last cell serves the roots, whose parent is -1
    order = np.full(size, 0)
    for node in range(size - 1, -1, -1):
        slot = free_end[parent[node]] - 1
        free_end[parent[node]] -= sizes[node]
        free_end[node] = slot
        order[slot] = node
    return order


@compiled
def _column_counts(starts: Array, neighbours: Array, parent: Array) -> Array:
    counts = np.full(len(parent), 1)
    seen = np.full(len(parent), -1)
    for row in range(len(parent)):
        for entry in range(starts[row], starts[row + 1]):
            node = neighbours[entry]
            while node < row and seen[node] != row:
                seen[node] = row
                counts[node] += 1
                node = parent[node]
    return counts


@compiled
def _supernode_starts(parent: Array, counts: Array) -> Array:
    """Flags the first column of each supernode. All its columns descend from its last."""
    size = len(parent)
    sizes = _subtree_sizes(parent)
    starts = np.full(size, 1)
    for node in range(size):
        if sizes[node] <= SMALL_SUBTREE:
            for inside in range(node - sizes[node] + 2, node + 1):
                starts[inside] = 0
    width = filled = 0
    for node in range(size):
        if starts[node] and node > 0 and parent[node - 1] == node:
            stored = (width + 1) * width // 2 + (width + 1) * counts[node]
            if width < SMALL_PANEL or stored - filled - counts[node] < WASTED_SHARE * stored:
                starts[node] = 0
        if starts[node]:
            width = filled = 0
        width += 1
        filled += counts[node]
    return starts


@compiled
def _supernode_rows(
    starts: Array, neighbours: Array, parent: Array, first: Array, owner: Array, row_start: Array
) -> Array:
    """Rows are visited in ascending order, so each supernode's list comes out sorted."""
    rows = np.full(row_start[-1], 0)
    used = np.full(len(first), 0)
    seen = np.full(len(first), -1)
    for row in range(len(parent)):
        own = owner[row]
        rows[row_start[own] + used[own]] = row
        used[own] += 1
        seen[own] = row
        for entry in range(starts[row], starts[row + 1]):
            node = owner[neighbours[entry]]
            while node < own and seen[node] != row:
                seen[node] = row
                rows[row_start[node] + used[node]] = row
                used[node] += 1
                node = owner[parent[first[node + 1] - 1]]
    return rows
