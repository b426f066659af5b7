"""Spatial weights as libpysal Graphs with text ids, not yet standardised."""

from geosae.weights.contiguity import bishop, queen, rook
from geosae.weights.description import describe
from geosae.weights.distance import distance_band, knn
from geosae.weights.files import read, write
from geosae.weights.graph import from_edges, from_matrix

__all__ = [
    "bishop",
    "describe",
    "distance_band",
    "from_edges",
    "from_matrix",
    "knn",
    "queen",
    "read",
    "rook",
    "write",
]
