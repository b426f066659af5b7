"""`geosae table`, and the records that it reads."""

from pathlib import Path

import pandas as pd
import pytest

from geosae.papers.regression import regression_table
from geosae.pipeline.record import write_record
from tests.support import ROOT, run

RELEASES = ROOT / "tests/release"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_writes_what_the_function_does(java_fit, fit_cigarettes):
    fits = {"joint": java_fit, "lag": fit_cigarettes()}
    for name, fit in fits.items():
        Path(name).mkdir()
        write_record(fit, "", [], {}, Path(name, "fit.json"))
    flags = "--title T --column-label logp=Harga --digits 2 --stars 0.05,0.01 --lang id"
    run(f"table joint lag/fit.json --out command.docx {flags}")
    options = {"column_labels": {"logp": "Harga"}, "digits": 2, "stars": [0.05, 0.01], "lang": "id"}
    file = regression_table(fits, "function.docx", title="T", **options)
    assert file.read_bytes() == Path("command.docx").read_bytes()


def test_without_a_file_the_table_is_printed_under_its_names(saved):
    saved("a")
    (saved("b") / "fit.json").rename("renamed.json")
    assert run("table a renamed.json").stdout.splitlines()[1].split() == ["a", "renamed"]
    printed = run("table a a --name Same --name Same --stars none").stdout
    assert printed.splitlines()[1].split() == ["Same", "Same"] and "*" not in printed


def test_the_records_of_every_release_open(read):
    files = sorted(RELEASES.glob("*/*/fit.json"))
    names = [file.parent.relative_to(RELEASES).as_posix() for file in files]
    table = read(dict(zip(names, files)))
    slopes, counts = (dict(zip(names, table.cells(label))) for label in ("x", "Observations"))
    assert all(slopes.values())
    assert (slopes["6d92373/panel"], slopes["ab3702b/bayes"]) == ("0.843***", "0.291")
    for name, source in {"panel": "long.csv", "unit": "survey.csv", "ebp": "survey.csv"}.items():
        assert counts[f"ab3702b/{name}"] == str(len(pd.read_csv(RELEASES / "ab3702b" / source)))
    assert counts["ab3702b/bayes"] == ""
    assert "only if the observations are the same" in table.notes


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("missing", "Cannot read missing"),
        (".", "Name a folder that a fit wrote"),
        ("other.json", "not the record of a fit"),
        ("binary.xlsx", "not the record of a fit"),
        ("later", "later geosae"),
        ("damaged", "is damaged"),
        ("fit fit --name One", "1 name for 2 fits"),
        ("fit --stars many", "p-values such as"),
        ("fit --column-label x", "NAME=TEXT"),
        ("fit --digits 0", "from 1 to 8"),
    ],
)
def test_bad_input_is_refused(saved, words, said):
    saved(), saved("later", format=2), saved("damaged", coefficients=[{"term": "x"}])
    Path("other.json").write_text("[1]")
    Path("binary.xlsx").write_bytes(b"PK\xff\xfe")
    assert said in " ".join(run(f"table {words} --out t.tex", 2).stderr.split())
    assert not Path("t.tex").exists()
