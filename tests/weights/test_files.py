import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import geosae as gs
from geosae.errors import IslandWarning
from geosae.weights import from_edges, from_matrix, read, write
from tests.support import links

IDS = ["01001", "Kota Tegal", "33.10", 'say "é"', "NA", "=island"]
MATRIX = np.zeros((6, 6))
MATRIX[[0, 1, 1, 2, 3, 4], [1, 0, 2, 3, 4, 0]] = 0.125, 1 / 3, 2, 1e-9, 1.234, 1


def dense(w):
    return pd.DataFrame(w.sparse.toarray(), w.unique_ids, w.unique_ids).loc[IDS, IDS].to_numpy()


def test_matrices_and_edges():
    labelled = pd.DataFrame(MATRIX, IDS, IDS)
    edges = labelled.stack().rename_axis(["area", "neighbor"]).reset_index(name="weight")
    for w in (
        from_matrix(MATRIX, IDS),
        from_matrix(sparse.coo_matrix(MATRIX), IDS),
        from_matrix(labelled[IDS[::-1]]),
        from_edges(edges),
    ):
        assert (dense(w) == MATRIX).all() and w.isolates.tolist() == ["=island"]
    w = from_edges(pd.DataFrame({"Area": [1, 1, 2, 3], "Neighbour": [2, 2, 1, None]}))
    assert w.adjacency.to_dict() == {("1", "2"): 1, ("2", "1"): 1, ("3", "3"): 0}


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("w.gal", "edges"),
        ("w.gwt", "edges"),
        ("w.csv", "edges"),
        ("w.csv", "matrix"),
        ("w.xlsx", "edges"),
        ("w.xlsx", "matrix"),
    ],
)
def test_round_trip_keeps_text_ids_and_islands(tmp_path, name, layout):
    matrix = np.sign(MATRIX) if name == "w.gal" else MATRIX
    write(from_matrix(matrix, IDS), tmp_path / name, layout=layout)
    assert (dense(read(tmp_path / name)) == matrix).all()
    with pytest.raises(gs.InputError, match="already exists"):
        write(from_matrix(matrix, IDS), tmp_path / name)


def test_files_of_other_programs(tmp_path):
    w = libpysal.graph.Graph.from_W(libpysal.weights.lat2W(3, 3))
    truth = {(str(a), str(b)) for a, b in links(w)}
    w.to_gal(tmp_path / "theirs.gal")
    w.to_gwt(tmp_path / "theirs.gwt")
    pd.DataFrame(w.sparse.toarray()).replace(0, np.nan).to_csv(
        tmp_path / "theirs.csv", sep=";", decimal=","
    )
    assert all(links(read(file)) == truth for file in tmp_path.iterdir())
    write(w, tmp_path / "ours.gal")
    assert links(libpysal.graph.read_gal(tmp_path / "ours.gal")) == links(w)
    (tmp_path / "lost.gwt").write_text("0 3 map id\n01 02 1\n02 01 1\n")
    with pytest.warns(IslandWarning, match="1 area that it never names"):
        assert read(tmp_path / "lost.gwt").unique_ids.tolist() == ["01", "02"]


def test_bad_weights_are_explained(tmp_path):
    (tmp_path / "cut.gal").write_text("3\na 1\nb\nb 1\na\n")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n3,4\n")
    for build, message in [
        (lambda: from_matrix(-MATRIX, IDS), "negative"),
        (lambda: from_matrix(np.eye(6), IDS), "itself"),
        (lambda: from_matrix(MATRIX * np.nan, IDS), "missing"),
        (lambda: from_matrix(MATRIX, IDS[1:]), "square"),
        (lambda: from_matrix(MATRIX, ["a"] * 6), "duplicated"),
        (
            lambda: from_edges(pd.DataFrame({"area": "a", "neighbor": "b", "weight": [1, 2]})),
            "a → b",
        ),
        (lambda: write(from_matrix(MATRIX, IDS), tmp_path / "w.gal"), "would be lost"),
        (lambda: read(tmp_path / "cut.gal"), "declares 3 areas but 2"),
        (lambda: read(tmp_path / "other.csv"), "neither an edge list"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            build()
