"""Queen, rook and bishop weights, by geometry rather than by identical vertices."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
from scipy import sparse

from geosae.errors import InputError, IslandWarning, check_choice, listing, warn
from geosae.weights.contacts import Polygons
from geosae.weights.graph import Origin, to_graph

if TYPE_CHECKING:
    from libpysal.graph import Graph


def queen(areas: gpd.GeoDataFrame, tolerance: float = 0, islands: str = "keep") -> "Graph":
    """Link areas that touch anywhere, or whose gap is at most `tolerance` metres.

    `islands="nearest"` links each area without a neighbour to the closest one, both ways.
    """
    return _contiguity("queen", areas, tolerance, islands)


def rook(areas: gpd.GeoDataFrame, tolerance: float = 0, islands: str = "keep") -> "Graph":
    """Link areas that share an edge or overlap. The options are those of `queen`."""
    return _contiguity("rook", areas, tolerance, islands)


def bishop(areas: gpd.GeoDataFrame, tolerance: float = 0, islands: str = "keep") -> "Graph":
    """Link areas that touch only at corners. The options are those of `queen`."""
    return _contiguity("bishop", areas, tolerance, islands)


def _contiguity(rule: str, areas: gpd.GeoDataFrame, tolerance: float, islands: str) -> "Graph":
    check_choice("islands", islands, ("keep", "nearest"))
    if not 0 <= tolerance < np.inf:
        raise InputError(f"tolerance={tolerance!r} must be 0 or a positive number of metres.")
    polygons = Polygons(areas)
    ids = polygons.ids.rename(None)

    def linking(pairs: np.ndarray) -> sparse.csr_array:
        one_way = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(ids),) * 2)
        return sparse.csr_array(one_way + one_way.T).sign()

    touching = polygons.touching()
    pairs = (
        np.hstack([touching, polygons.within(tolerance, touching)[0]]) if tolerance else touching
    )
    matrix = linking(polygons.owners[pairs])
    if rule != "queen":
        edge = np.zeros(pairs.shape[1], dtype=bool)
        edge[: touching.shape[1]] = polygons.share_an_edge(touching)
        if tolerance:
            edge[~edge] = polygons.run_alongside(pairs[:, ~edge], tolerance)
        edges = linking(polygons.owners[pairs[:, edge]])
        matrix = edges if rule == "rook" else matrix - edges

    added = []
    if islands == "nearest":
        alone = np.flatnonzero(matrix.sum(axis=1) == 0).tolist()
        added = [(area, other) for area in alone if (other := polygons.nearest(area)) is not None]
    links = tuple((ids[area], ids[other]) for area, other in added)
    if added:
        matrix = (matrix + linking(np.array(added).T)).sign()
        named = listing(f"{island} → {other}" for island, other in links)
        warn(IslandWarning, f"Linked each island to its nearest area: {named}.")
    return to_graph(matrix, ids, Origin(rule, areas.copy(deep=False), links))
