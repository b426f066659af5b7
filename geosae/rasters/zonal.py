"""`zonal`: each area's summary of a raster, by exact pixel coverage."""

import re
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosae.errors import DataWarning, InputError, check_choice, listing, warn
from geosae.io.files.archives import PathLike, existing_file
from geosae.io.gis.areas import area_ids, valid_shapes
from geosae.io.gis.attributes import of_one_kind
from geosae.io.keys.columns import as_list, name_rows
from geosae.linalg.blocks import Array
from geosae.progress import step
from geosae.rasters.geotiff import opened, require_libraries

STATS = ("mean", "sum", "min", "max", "shares")
_SPELLINGS = {"minimum": "min", "maximum": "max", "share": "shares"}
_CELLS_AT_ONCE, _MOST_CLASSES = 4_000_000, 256


def zonal(
    areas: gpd.GeoDataFrame,
    raster: PathLike,
    stats: Sequence[str] = ("mean",),
    weights: PathLike | None = None,
    *,
    band: int | Sequence[int] | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Covariates from a GeoTIFF, indexed by area, in columns such as `<name>_mean`.

    Args:
        stats: of "mean", "sum", "min", "max" and "shares" (a column for each class).
        weights: a GeoTIFF, such as of population, by which the mean, sum and shares are weighted.
        band: counted from 1; all by default. Of several, each is named in its columns.
        name: by default the file's.
    """
    require_libraries()
    ids, wanted = (
        area_ids(areas),
        list(dict.fromkeys(_SPELLINGS.get(str(stat), stat) for stat in as_list(stats))),
    )
    for stat in wanted or [None]:
        check_choice("stats", stat, STATS)
    if areas.crs is None:
        raise InputError(
            "The boundaries have no CRS, so they cannot be laid on a raster. Give it with crs= "
            "(--crs)."
        )
    with ExitStack() as stack:
        values = stack.enter_context(opened(raster))
        people = None if weights is None else stack.enter_context(opened(weights))
        bands = list(values.indexes) if band is None else as_list(band)
        if not bands or not set(bands) <= set(values.indexes):
            raise InputError(
                f"band={band!r} is not among the raster's bands: {listing(values.indexes)}."
            )
        shapes = _on_raster(areas, values)
        stem = name or re.sub(r"\W+", "_", existing_file(raster).stem).strip("_")
        columns: dict[str, Array] = {}
        for number in bands:
            found = _extract(shapes, values, int(number), people, wanted)
            prefix = f"{stem}_band{number}" if len(bands) > 1 else stem
            columns |= {
                f"{prefix}_{key}": own for key, own in _columns(found, wanted, ids, prefix).items()
            }
        outside = shapely.area(
            shapely.intersection(shapes, shapely.box(*values.bounds))
        ) / np.maximum(shapely.area(shapes), 1e-300)
    if (partly := (outside > 0) & (outside < 0.99)).any():
        warn(
            DataWarning,
            f"The raster covers only a part of {name_rows(partly, ids)}, and the figures are of "
            "that part.",
        )
    return pd.DataFrame(columns, ids)


def _on_raster(areas: gpd.GeoDataFrame, raster: Any) -> Array:
    """The polygons in the raster's CRS, with enough points that long edges bend as they should."""
    shapes = gpd.GeoSeries(of_one_kind(areas.geometry.to_numpy()), crs=areas.crs)
    if (shapely.get_dimensions(shapes.to_numpy()) < 2).all():
        raise InputError("Zonal statistics need polygons, and the boundaries have none.")
    if not areas.crs.equals(raster.crs.to_wkt(), ignore_axis_order=True):
        shapes = shapes.segmentize(0.05 if areas.crs.is_geographic else 5000).to_crs(
            raster.crs.to_wkt()
        )
    found = np.where(np.isfinite(shapes.bounds).all(axis=1), shapes.to_numpy(), shapely.Polygon())
    if raster.crs.is_geographic and raster.bounds.right > 181:  # Longitudes from 0 to 360.
        parts, owner = shapely.get_parts(found, return_index=True)
        west = shapely.bounds(parts)[:, 2] <= min(0, raster.bounds.left)
        parts[west] = shapely.transform(parts[west], lambda points: points + [360, 0])
        found = shapely.multipolygons(
            parts, indices=owner, out=np.full(len(found), shapely.Polygon())
        )
    return valid_shapes(found)[0]


def _extract(shapes: Array, raster: Any, band: int, weights: Any, stats: list[str]) -> pd.DataFrame:
    from exactextract import exact_extract

    from geosae.rasters.sources import Band

    # In degrees, a pixel's area shrinks with its latitude. A sum or a population counts pixels.
    by_area = "coverage_weight=area_spherical_km2" if raster.crs.is_geographic else ""
    forms = {"mean": f"mean({by_area})", "sum": "sum", "shares": f"frac({by_area})"}
    if weights is not None:
        forms = {
            key: f"weighted_{kind}(default_weight=0)"
            for key, kind in zip(forms, ("mean", "sum", "frac"))
        }
    asked = [
        "count=count",
        *(f"{stat}={forms.get(stat, stat)}".removesuffix("()") for stat in stats),
    ]
    asked += ["classes=unique"] * ("shares" in stats)
    inside = shapely.intersects(shapes, shapely.box(*raster.bounds)) & (shapely.area(shapes) > 0)
    if not inside.any():
        return pd.DataFrame(
            columns=["count", "classes", *stats], index=range(len(shapes)), dtype=float
        )
    with (
        step("Reading the raster"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        found = exact_extract(
            Band(raster, band),
            gpd.GeoDataFrame(geometry=shapes[inside], crs=raster.crs.to_wkt()),
            asked,
            weights=None if weights is None else Band(weights, 1, like=raster),
            output="pandas",
            max_cells_in_memory=_CELLS_AT_ONCE,
        )
    return found.set_axis(np.flatnonzero(inside)).reindex(range(len(shapes)))


def _columns(found: pd.DataFrame, stats: list[str], ids: pd.Index, name: str) -> dict[str, Array]:
    covered, columns = (found["count"] > 0).to_numpy(), {}
    for stat in stats:
        if stat != "shares":
            columns[stat] = np.where(covered, found[stat].to_numpy(float), np.nan)
            continue
        classes = np.unique(np.concatenate([np.zeros(0), *found["classes"][covered]]))
        if len(classes) > _MOST_CLASSES:
            raise InputError(
                f"Shares need a raster of classes, and this one has {len(classes):,} values."
            )
        shares = np.full((len(ids), len(classes)), np.nan)
        for row in np.flatnonzero(covered):
            shares[row] = 0 * found[stat][row].sum()  # NaN where there is no weight
            shares[row, np.searchsorted(classes, found["classes"][row])] = found[stat][row]
        columns |= {f"share_{code:g}": own for code, own in zip(classes, shares.T)}
    blank = np.isnan(np.column_stack([np.where(covered, 0, np.nan), *columns.values()])).any(axis=1)
    if blank.any():
        warn(
            DataWarning,
            f"{name} is blank for {name_rows(blank, ids)}: outside the raster, or wholly on "
            "no-data "
            "or on a weight of 0.",
        )
    return columns
