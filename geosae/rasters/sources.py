"""A band as exactextract takes it: read by windows, in its true values, with its gaps masked."""

from typing import Any

import numpy as np
from exactextract import RasterSource
from rasterio.enums import MaskFlags, Resampling
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from geosae.errors import DataWarning, warn


class Band(RasterSource):
    """Weights on a grid that does not nest with the raster `like` are averaged onto that one's."""

    def __init__(self, raster: Any, band: int, like: Any = None) -> None:
        super().__init__()
        self._scale, self._offset = raster.scales[band - 1], raster.offsets[band - 1]
        if like is not None and not _nests(raster, like):
            warn(
                DataWarning,
                "The weights lie on another grid than the raster, and were averaged onto it.",
            )
            grid = {
                "crs": like.crs,
                "transform": like.transform,
                "width": like.width,
                "height": like.height,
            }
            raster = WarpedVRT(
                raster, **grid, resampling=Resampling.average, dtype="float64", nodata=np.nan
            )
        self._raster, self._band = raster, band
        self._masked = MaskFlags.all_valid not in raster.mask_flag_enums[band - 1]

    def res(self) -> tuple[float, float]:
        return self._raster.res

    def extent(self) -> tuple[float, ...]:
        return tuple(self._raster.bounds)

    def nodata_value(self) -> None:
        return None

    def read_window(self, column: int, row: int, width: int, height: int) -> Any:
        values = self._raster.read(
            self._band, window=Window(column, row, width, height), masked=self._masked
        )
        if (self._scale, self._offset) != (1, 0):
            values = values.astype(float) * self._scale + self._offset
        if self._masked and not values.mask.any():
            return values.data
        return values


def _nests(one: Any, other: Any) -> bool:
    """Whether each pixel of one grid is a whole number of the other's."""
    fine, coarse = np.minimum(one.res, other.res), np.maximum(one.res, other.res)
    shifts = np.array([one.bounds.left - other.bounds.left, one.bounds.top - other.bounds.top])
    steps = np.append(coarse / fine, shifts / fine)
    return one.crs == other.crs and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)
