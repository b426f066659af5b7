"""Weights files that know the areas by their rows in a map."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geosae as gs
from geosae.weights.graph import to_matrix

pytestmark = [
    pytest.mark.filterwarnings("ignore::geosae.errors.IdWarning"),
    pytest.mark.filterwarnings("ignore::geosae.errors.IslandWarning"),
]
IDS = [f"A{at:02}" for at in range(12)]


def chain(folder, kind, header, first):
    """Eleven areas in a row, and then an island."""
    links = {at: [own for own in (at - 1, at + 1) if 0 <= own < 11] for at in range(11)} | {11: []}
    lines = [header]
    for area, others in links.items():
        if kind == "gal":
            lines += [f"{area + first} {len(others)}", " ".join(str(own + first) for own in others)]
        else:
            lines += [f"{area + first} {own + first} 1" for own in others]
    (folder / f"w.{kind}").write_text("\n".join(lines))
    return folder / f"w.{kind}"


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("header", ["12", "0 12 map CODE", "0 12 map POLY_ID", "0 12 areas id"])
@pytest.mark.parametrize("kind", ["gal", "gwt"])
def test_the_refusal_names_row_numbers_and_a_remedy_that_works(tmp_path, kind, header, first):
    file = chain(tmp_path, kind, header, first)
    table = pd.DataFrame({"y": np.arange(12.0), "se": 1.0}, IDS)
    with pytest.raises(gs.InputError, match=r"(?s)may hold row numbers.*areas=.*--areas"):
        gs.fay_herriot("y ~ 1", table, se="se", w=gs.weights.read(file))
    areas = gpd.GeoDataFrame(
        geometry=[shapely.box(at, 0, at + 1, 1) for at in range(12)], index=IDS
    )
    matrix, ids = to_matrix(gs.weights.read(file, areas=areas))
    found = pd.DataFrame(matrix.toarray(), ids, ids).loc[IDS, IDS]
    expected = np.pad(np.eye(11, k=1) + np.eye(11, k=-1), (0, 1))
    np.testing.assert_array_equal(found, expected)
