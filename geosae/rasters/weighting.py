"""Statistics weighted by a second raster, whose people are kept whatever its grid.

A weight is a count, spread evenly over its pixel. Both rasters are read on *cells*, which divide
the weights' pixels, and a cell gets its share of its pixel's count.

In one CRS the lines of both grids bound the cells, and the result is exact. Across two CRSs the
cells are equal parts of a weight's pixel, each with the value at its centre: the people are exact,
and their values approximate near the edges of the values' pixels.
"""

from functools import partial

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer
from rasterio.windows import Window

from geosae.errors import DataWarning, warn
from geosae.io.gis.longitudes import TURN
from geosae.linalg.blocks import Array
from geosae.rasters.bands import Band
from geosae.rasters.mosaic import Grid, Mosaic
from geosae.rasters.smooth import on_lattice
from geosae.rasters.sources import extract

_SAME_LINE = 1e-6  # of a pixel
# Across CRSs an area gets about this many cells, within these limits for each pixel of values.
_CELLS_PER_AREA, _CELLS_PER_PIXEL = 100_000, (2, 1024)


class Weights:
    """A band of counts. `shapes` are the areas, laid on it."""

    def __init__(self, mosaic: Mosaic, shapes: Array) -> None:
        self.band, self.shapes = Band(mosaic, 1, "the weights"), shapes
        self.cover = mosaic.cover(shapes)
        self._has_negatives = False

    def at(self, x: Array, y: Array) -> Array:
        """The counts of the pixels at these points. Nobody lives on no-data."""
        counts = self.band.at(x, y)
        self._has_negatives |= bool((counts < 0).any())
        return np.where(counts > 0, counts, 0)

    def drop_fills(self) -> bool:
        dropped = self.band.drop_fills()
        if dropped:
            self._has_negatives = False
        return dropped

    def warn_of_findings(self, values: Mosaic) -> None:
        self.band.warn_of_findings(declarable=False)
        if self._has_negatives:
            warn(DataWarning, "The weights have negative pixels, which were read as no-data.")
        if not _nested(values, self.band.mosaic):
            warn(
                DataWarning,
                "The weights lie on another grid than the raster. Each of their pixels was read as "
                "a count, and spread evenly over the land that it covers.",
            )


def weighted(shapes: pd.Series, values: Band, weights: Weights, stats: list[str]) -> pd.DataFrame:
    """`shapes` lie on the values, and their index is their position among the areas."""
    if values.mosaic.crs.equals(weights.band.mosaic.crs, ignore_axis_order=True):
        return _overlaid(shapes, values, weights, stats)
    return _sampled(shapes, values, weights, stats)


def _nested(one: Mosaic, other: Mosaic) -> bool:
    """Whether each pixel of one grid is a whole number of the other's."""
    sizes = np.array([[own.grid.dx, own.grid.dy] for own in (one, other)])
    shifts = np.array([one.grid.left - other.grid.left, one.grid.top - other.grid.top])
    steps = np.array([sizes.max(axis=0), shifts]) / sizes.min(axis=0)
    same_crs = one.crs.equals(other.crs, ignore_axis_order=True)
    return same_crs and np.allclose(steps, steps.round(), rtol=0, atol=_SAME_LINE)


def _overlaid(shapes: pd.Series, values: Band, weights: Weights, stats: list[str]) -> pd.DataFrame:
    """exactextract needs equal cells, so the map is stretched until each is a unit square."""
    own, other = values.mosaic.grid, weights.band.mosaic.grid
    other_x = np.linspace(other.left, other.right, other.width + 1)
    if values.mosaic.crs.is_geographic:
        other_x = own.left + (other_x - own.left) % TURN
    lines_x = _merged(
        np.linspace(own.left, own.right, own.width + 1), other_x, min(own.dx, other.dx)
    )
    lines_y = _merged(
        np.linspace(own.bottom, own.top, own.height + 1),
        np.linspace(other.bottom, other.top, other.height + 1),
        min(own.dy, other.dy),
    )
    cells = Grid(0, len(lines_y) - 1, 1, 1, len(lines_x) - 1, len(lines_y) - 1)
    x, widths = (lines_x[1:] + lines_x[:-1]) / 2, np.diff(lines_x)
    y, heights = (lines_y[1:] + lines_y[:-1])[::-1] / 2, np.diff(lines_y)[::-1]

    def read_values(window: Window) -> Array:
        rows, columns = window.toslices()
        return values.at(x[None, columns], y[rows, None])

    def read_weights(window: Window) -> Array:
        rows, columns = window.toslices()
        shares = np.outer(heights[rows] / other.dy, widths[columns] / other.dx)
        return shares * weights.at(x[None, columns], y[rows, None])

    stretched = pd.Series(_stretched(shapes.to_numpy(), lines_x, lines_y), shapes.index)
    return extract(stretched, cells, stats, read_values, read_weights)


def _merged(lines: Array, others: Array, pixel: float) -> Array:
    """The lines and the others between them, ascending, without repeats."""
    both = np.sort(np.append(lines, others[(others > lines[0]) & (others < lines[-1])]))
    return both[np.diff(both, prepend=-np.inf) > _SAME_LINE * pixel]


def _stretched(shapes: Array, lines_x: Array, lines_y: Array) -> Array:
    """The polygons in coordinates that number the lines."""
    kind, points, (rings, *nesting) = shapely.to_ragged_array(shapes, include_z=False)
    # The stretch is linear only within a cell, so an edge needs a point wherever it leaves one.
    for axis, lines in enumerate((lines_x, lines_y)):
        steps = np.diff(lines)
        if np.ptp(steps) > _SAME_LINE * steps.min():
            points, rings = _with_crossings(points, rings, lines, axis)
    numbered = np.column_stack([_numbered(points[:, 0], lines_x), _numbered(points[:, 1], lines_y)])
    return shapely.from_ragged_array(kind, numbered, (rings, *nesting))


def _with_crossings(points: Array, rings: Array, lines: Array, axis: int) -> tuple[Array, Array]:
    """Add a point where an edge crosses a line. Ring i is points[rings[i]:rings[i + 1]]."""
    start, stop = points[:-1, axis], points[1:, axis]
    first = np.searchsorted(lines, np.minimum(start, stop), "right")
    after = np.searchsorted(lines, np.maximum(start, stop), "left")
    counts = np.maximum(after - first, 0)
    counts[rings[1:-1] - 1] = 0  # No edge joins one ring to the next.
    added_before = np.append(0, np.cumsum(counts))
    edge = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(edge)) - added_before[edge]
    crossed = lines[np.where(start[edge] < stop[edge], first[edge] + rank, after[edge] - 1 - rank)]
    along = (crossed - start[edge]) / (stop[edge] - start[edge])
    crossings = points[edge] + along[:, None] * (points[edge + 1] - points[edge])
    moved_rings = rings + np.append(added_before, len(edge))[rings]
    return np.insert(points, edge + 1, crossings, axis=0), moved_rings


def _numbered(coordinates: Array, lines: Array) -> Array:
    """Line i becomes i. Beyond the last lines, the mean step goes on."""
    step = (lines[-1] - lines[0]) / (len(lines) - 1)
    beyond = coordinates - coordinates.clip(lines[0], lines[-1])
    return np.interp(coordinates, lines, np.arange(len(lines))) + beyond / step


def _sampled(shapes: pd.Series, values: Band, weights: Weights, stats: list[str]) -> pd.DataFrame:
    own, other = values.mosaic.grid, weights.band.mosaic.grid
    laid = pd.Series(weights.shapes[shapes.index], shapes.index)
    value_pixels = shapely.area(shapes.to_numpy()) / (own.dx * own.dy)
    weight_pixels = shapely.area(laid.to_numpy()) / (other.dx * other.dy)
    wanted = value_pixels * np.clip(_CELLS_PER_AREA / value_pixels, *_CELLS_PER_PIXEL)
    splits = np.ceil(np.sqrt(wanted / weight_pixels)).astype(int)
    to_values = Transformer.from_crs(weights.band.mosaic.crs, values.mosaic.crs, always_xy=True)

    def moved(x: Array, y: Array) -> Array:
        return np.array(to_values.transform(x, y))

    def read_values(cells: Grid, window: Window) -> Array:
        return values.at(*on_lattice(moved, *cells.centres(window), 0.01 * min(own.dx, own.dy)))

    def read_weights(cells: Grid, window: Window) -> Array:
        x, y = cells.centres(window)
        return weights.at(x[None], y[:, None]) * (cells.dx / other.dx) * (cells.dy / other.dy)

    found = []
    for split in np.unique(splits).tolist():
        size = other.dx / split, other.dy / split
        cells = Grid(other.left, other.top, *size, other.width * split, other.height * split)
        readers = partial(read_values, cells), partial(read_weights, cells)
        found.append(extract(laid[splits == split], cells, stats, *readers))
    return pd.concat(found)
