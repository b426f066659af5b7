from pathlib import Path

import pandas as pd
import pytest

import geosae as gs
from geosae.io.files.staging import staged
from geosae.io.files.writing import file_stems, write_csv


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_an_interrupt_leaves_earlier_outputs_whole(tmp_path):
    (tmp_path / "a").write_text("old")
    for folder in (tmp_path, tmp_path / "new" / "deep"):
        with pytest.raises(KeyboardInterrupt), staged(folder, overwrite=True) as scratch:
            (scratch / "a").write_text("new")
            raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "old"}


def test_a_locked_file_undoes_the_other_moves(tmp_path, monkeypatch):
    replace = Path.replace

    def locked(source, target):
        if target == tmp_path / "b":
            raise PermissionError
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    for name in "ab":
        (tmp_path / name).write_text("old")
    with (
        pytest.raises(gs.InputError, match="open in another"),
        staged(tmp_path, overwrite=True) as scratch,
    ):
        for name in "ab":
            (scratch / name).write_text("new")
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_file_names_stay_in_their_folder():
    assert file_stems(["../a", "A", "a/b\\c:d", "..", "CON", "pangan é"]) == [
        "a",
        "A_2",
        "a_b_c_d",
        "response",
        "CON_",
        "pangan é",
    ]


def test_csv_text_cannot_run_and_reads_back(tmp_path):
    table = pd.DataFrame(
        {"id": ["=cmd()", "+a", "-a", "@a", "'=b", "-7"], "=y": [-1.5, 2, 3, 4, 5, 6]}
    )
    write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == ["id,'=y", "'=cmd(),-1.5"]
    pd.testing.assert_frame_equal(gs.read_table(tmp_path / "t.csv"), table)
