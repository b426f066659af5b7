"""Areas as flat arrays of ring coordinates, thinned to what a picture can show."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.path import Path

from geosae.errors import InputError
from geosae.linalg.blocks import Array
from geosae.weights.ground import shift_west_to_east

_FULL_DETAIL = 200_000


@dataclass(frozen=True)
class Outlines:
    """All rings, area by area. Holes wind against their shells."""

    shapes: Array
    points: Array  # (n, 2)
    starts_ring: Array  # (n,) true at each ring's first point
    offsets: Array  # area i has points[offsets[i]:offsets[i + 1]]
    aspect: float  # how much longer a unit of y is than one of x

    @cached_property
    def bounds(self) -> Array:
        return np.append(self.points.min(axis=0), self.points.max(axis=0))

    @property
    def height_ratio(self) -> float:
        """Height over width, on paper."""
        west, south, east, north = self.bounds
        return float(self.aspect * (north - south) / (east - west))

    @cached_property
    def paths(self) -> list[Path]:
        codes = np.where(self.starts_ring, Path.MOVETO, Path.LINETO).astype(Path.code_type)
        codes[np.roll(self.starts_ring, -1)] = Path.CLOSEPOLY
        return [
            Path(self.points[start:end], codes[start:end])
            for start, end in zip(self.offsets, self.offsets[1:])
        ]

    def inner_points(self) -> Array:
        """(m, 2) a point well inside each area; NaN without a geometry."""
        result = np.full((len(self.shapes), 2), np.nan)
        drawn = np.diff(self.offsets) > 0
        centres = shapely.centroid(self.shapes[drawn])
        outside = ~shapely.contains(self.shapes[drawn], centres)
        centres[outside] = shapely.point_on_surface(self.shapes[drawn][outside])
        result[drawn] = shapely.get_coordinates(centres)
        return result

    def thinned(self, cells: int) -> "Outlines":
        """Without points in the same cell as the one before, on a grid so many cells wide."""
        west, south, east, north = self.bounds
        size = max(east - west, self.aspect * (north - south)) / cells
        grid = np.floor(self.points * [1, self.aspect] / size)
        keep = self.starts_ring | np.roll(self.starts_ring, -1)
        keep[1:] |= (grid[1:, 0] != grid[:-1, 0]) | (grid[1:, 1] != grid[:-1, 1])
        offsets = np.append(0, np.cumsum(keep))[self.offsets]
        return Outlines(
            self.shapes, self.points[keep], self.starts_ring[keep], offsets, self.aspect
        )


def outlines_of(areas: gpd.GeoDataFrame) -> Outlines:
    """Prepare a map for drawing. One that straddles the 180th meridian is drawn in one piece."""
    shapes = areas.geometry.to_numpy()
    parts, owner = shapely.get_parts(shapes, return_index=True)
    if (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owner = owner[inner]
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    if not len(points):
        raise InputError("A map needs polygons, and the boundaries have none.")
    aspect = 1.0
    if areas.crs is not None and areas.crs.is_geographic and np.abs(points[:, 1]).max() <= 90.001:
        if np.ptp(points[:, 0]) > 180 and np.ptp(points[:, 0] % 360) < 180:
            points = shift_west_to_east(points)
            shapes = shapely.transform(shapes, shift_west_to_east)
        aspect = 1 / np.cos(np.radians((points[:, 1].min() + points[:, 1].max()) / 2))
    offsets = np.searchsorted(owner[part][ring], np.arange(len(shapes) + 1))
    result = Outlines(shapes, points, np.append(True, np.diff(ring) > 0), offsets, float(aspect))
    return result.thinned(3000) if len(points) > _FULL_DETAIL else result
