"""Rows of a map that share a name, but are different areas."""

import re

import numpy as np
import pandas as pd
import shapely

from geosae.errors import GeometryWarning, advice, listing, warn
from geosae.io.keys.ids import are_row_numbers, as_ids
from geosae.linalg.blocks import Array

_CODE_HEADER = re.compile(r"(?i)geoid|fips|code|kode|pcode|^gid_|^kd|fp\d*$|^id$")
# Gaps, in diameters of the larger polygon. Beyond the first, another code proves another area.
_APART, _FAR_APART = 0.25, 2


def without_namesakes(
    groups: Array, ids: pd.Index, shapes: Array, attributes: pd.DataFrame
) -> pd.Index:
    """Each row's id. Those that only share a name get something that tells them apart.

    An area's islands stay together, and so do the districts that a region's name is to dissolve.
    """
    found = ids[groups].to_numpy(object)
    rows = [own for own in pd.Series(groups).groupby(groups).indices.values() if len(own) > 1]
    named = [own for own in rows if re.search(r"[^\W\d_]{3}", found[own[0]])]
    if not named:
        return ids[groups]
    tree = shapely.STRtree(shapes)
    first, second = tree.query(shapes[np.concatenate(named)], "intersects")
    first = np.concatenate(named)[first]
    is_own = groups[first] == groups[second]
    if len(np.unique(groups[first[is_own & (first != second)]])) > len(ids) / 2:
        return ids[groups]
    has_neighbour = np.bincount(first[~is_own], minlength=len(groups)) > 0
    marks, split = _marks(attributes), {}
    for own in named:
        gap = _widest_gap(shapes[own]) if len(own) <= 100 else 0
        telling = [name for name, cells in marks.items() if _differ(cells[own])]
        if (telling and gap > _APART) or (gap > _FAR_APART and has_neighbour[own].sum() > 1):
            column = max(telling, key=lambda name: marks[name][own].nunique(), default=None)
            ends = marks[column][own] if column else range(1, len(own) + 1)
            split[found[own[0]]] = column
            found[own] = [f"{name} ({end})" for name, end in zip(found[own], ends)]
    if split:
        column = next(filter(None, split.values()), "COLUMN")
        warn(
            GeometryWarning,
            f"Areas that lie apart share a name, and were kept apart: {listing(split, 6)}. Such an "
            "id alone matches none of them. Use a column of codes as the id"
            + advice(f", or take one part of the map with --areas-where {column}=VALUE")
            + ".",
        )
    return as_ids(found)


def _differ(cells: pd.Index) -> bool:
    return cells.nunique() > 1 and bool((cells != "").all())


def _marks(attributes: pd.DataFrame) -> dict[str, pd.Index]:
    """The columns of parent regions, and then of codes. A row's number or size proves nothing."""
    parents, codes = {}, {}
    for name, column in attributes.items():
        if column.dtype.kind in "fbM":
            continue
        cells = as_ids(column.astype("str"))
        is_parent = re.search(r"(?i)state|prov|reg|adm|name|nama|kab|kec|county|dist", str(name))
        if is_parent and cells.nunique() <= len(cells) / 2:
            parents[str(name)] = cells
        elif _CODE_HEADER.search(str(name)) and not are_row_numbers(cells):
            codes[str(name)] = cells
    return parents | codes


def _widest_gap(shapes: Array) -> float:
    """The furthest that any of them lies from all the others."""
    boxes = shapely.envelope(shapes)
    west, south, east, north = shapely.bounds(shapes).T
    size = np.hypot(east - west, north - south).max()
    if not size > 0:
        return 0
    gaps = shapely.distance(boxes[:, None], boxes)
    np.fill_diagonal(gaps, np.inf)
    return float(gaps.min(axis=1).max() / size)
