import numpy as np
import pytest
import rasterio


@pytest.fixture
def tiff(tmp_path):
    """Write a band from its first corner. A negative step mirrors it or turns it south-up."""

    def tiff(name, values, x, y, step, crs=4326, **options):
        dx, dy = np.broadcast_to(step, 2)
        file = tmp_path / name
        file.parent.mkdir(exist_ok=True)
        place = {"crs": crs, "transform": rasterio.Affine(dx, 0, x, 0, -dy, y)}
        with rasterio.open(
            file, "w", "GTiff", *values.shape[::-1], 1, dtype=values.dtype, **place, **options
        ) as raster:
            raster.write(values, 1)
        return file

    return tiff
