import gzip
import io
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

import geosae as gs
from geosae.census.batches import Census
from geosae.census.values import census_numbers
from tests.support import run


@pytest.fixture
def in_batches(monkeypatch):
    monkeypatch.setattr("geosae.census.batches.BATCH_ROWS", 128)
    monkeypatch.setattr("geosae.io.tables.cells.WHOLE_BYTES", 0)
    monkeypatch.setattr("geosae.io.tables.pieces.EDGE_BYTES", 512)


@pytest.fixture(params=["whole", "in batches"])
def either_way(request):
    if request.param != "whole":
        request.getfixturevalue("in_batches")


@pytest.fixture
def written(tmp_path):
    def write(content, name="census.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def read(census, *names):
    return pd.concat(census.batches(list(names)), ignore_index=True)


def test_expected_columns_are_parsed_once(tmp_path, in_batches):
    file = tmp_path / "census.csv"
    file.write_text("Area,X,homes,persons\n" + "01,0.5,2,3\n02,1.5,1,4\n" * 500)
    census = Census(file, ["area", "area"])
    census.expect(["x", "homes", "persons", "absent"])
    people = census.by_area("area", [], "persons", "homes")
    assert people["persons"].to_dict() == {"01": 3000, "02": 2000}
    file.unlink()
    renamed = census.amended(people.index, pd.Index(["a", "b"]), people[[]])
    found = read(renamed.within(pd.Index(["b"])), "area", "x")
    assert found.to_dict("list") == {"area": ["b"] * 500, "x": [1.5] * 500}


def test_text_among_numbers_is_counted_and_not_quoted():
    batch = pd.DataFrame({"x": ["1.5", "secret", None, "secret"]})
    with pytest.raises(gs.InputError, match=r"'x'.* 2 cells.*: north, south\.") as refusal:
        census_numbers(batch, "x", ["east", "north", "west", "south"])
    assert "secret" not in str(refusal.value)
    np.testing.assert_array_equal(census_numbers(batch[::2], "x", []), [1.5, np.nan])


AREAS, X = [f"{101 + row // 100:04}" for row in range(400)], [row + 0.25 for row in range(400)]
HEAD, ROWS = "area,x,note\n", "".join(f"{area},{x},a\n" for area, x in zip(AREAS, X))
PLAIN = HEAD + ROWS
LAYOUTS = {
    "line breaks in quotes": PLAIN.replace(",a\n", ',"a,""b""\n0999,1.5,\n"\n'),
    "inches and quotes": PLAIN.replace("0.25,a", '0.25,5" pipe').replace(",a\n", ',"\n"\n'),
    "a last separator": HEAD + ROWS.replace("\n", ",\n"),
    "short rows": PLAIN.replace("7.25,a", "7.25"),
    "empty rows": PLAIN.replace("200.25,a\n", "200.25,a\n,,\n\n-,-,-\n") + ",,\n,,\n",
    "a title and notes": f"Census of 2020\n\n{PLAIN}\nSource: the office\n\x1a",
    "a repeated header": PLAIN.replace("200.25,a\n", "200.25,a\n\ufeff" + HEAD),
    "a declared separator": "sep=;\r\n" + PLAIN.replace(",", ";").replace(".", ","),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "spaces": PLAIN.replace(",", " "),
    "padding": PLAIN.replace(",a", ', "a,b"').replace(".25", ".25 "),
    "guards": HEAD + "".join(f'="{area}",{x},a\n' for area, x in zip(AREAS, X)),
    "utf-16": PLAIN.encode("utf-16"),
    "a late accent": PLAIN.replace("300.25,a", "300.25,béton").encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(written, either_way, layout):
    file = written(LAYOUTS[layout], "CENSUS.CSV.GZ" if layout == "gzip" else "census.csv")
    assert read(Census(file, ["area"]), "area", "x").to_dict("list") == {"area": AREAS, "x": X}


@pytest.mark.parametrize(
    ("early", "late", "values", "warned"),
    [
        ("1.234", "12.345,5", [1234, 12345.5], 0),
        ("1.234", "0.5", [1.234, 0.5], 0),
        ("7", "1,5", [7, 1.5], 0),
        ("7", "NA", [7, np.nan], 0),
        ("7", "-9999", [7, np.nan], 1),
        ("-999", "-850", [-999, -850], 0),
        ("T", "F", [1, 0], 0),
        ("TRUE", "false", [1, 0], 0),
        ("Rp 1.500,5", "(731)", [1500.5, -731], 1),
    ],
)
def test_a_cell_is_read_by_its_whole_column(written, either_way, early, late, values, warned):
    file = written("area;x\n" + f"a;{early}\n" * 900 + f"b;{late}\n" * 300)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = read(Census(file, ["area"]), "area", "x")
    np.testing.assert_array_equal(found["x"], np.repeat(values, [900, 300]))
    assert len(said) == warned and not any("731" in str(own.message) for own in said)


@pytest.mark.parametrize(
    ("content", "decimal", "message"),
    [
        ("area;x\n" + "a;7.319\n" * 900, None, "ambiguous.*--decimal"),
        ("area;x\n" + "a;7\n" * 900 + "a;7.31\n", ",", "'x' has a cell"),
        ("area,x\n" + "a,1\n" * 900 + "a,7,31\n" + "a,1\n" * 900, None, "rows 902 have more"),
        ("area,x\n" + "a,1\n" * 900 + 'a,"731\n' + "a,1\n" * 900, None, "unclosed quote"),
        ("a,731\n" + "b,1\n" * 900, None, "first row looks like data"),
        (gzip.compress(PLAIN.encode())[:-20], None, "cannot be read"),
    ],
    ids=range(6),
)
def test_refusals_quote_no_value(written, either_way, content, decimal, message):
    with pytest.raises(gs.InputError, match=message) as refusal:
        read(Census(written(content), ["area"], decimal), "area", "x")
    assert "31" not in str(refusal.value)


def test_the_parts_of_a_code_are_padded_alike_in_all_batches(written, in_batches):
    file = written("first,second\n" + "11,7\n" * 900 + "11,107\n" * 100)
    census = Census(file, ["first", "second"], parts=["first", "second"])
    people = census.by_area("first_second", [], None)
    assert people.iloc[:, -1].to_dict() == {"11007": 900, "11107": 100}


def test_a_failed_pass_leaves_no_copy(written, in_batches, monkeypatch):
    copy = io.BytesIO()
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: copy)
    census = Census(written(PLAIN + "0104,1,a,b\n"), ["area"])
    census.expect(["x"])
    with pytest.raises(gs.InputError, match="more cells"):
        read(census, "area")
    assert copy.closed


def test_a_folder_of_csv_files(tmp_path, written):
    written("x,floor\n1.5,01\n", "area=0101/urban=true/part.csv")
    written("Floor;X\n02;2,5\n", "area=A%2FB/urban=false/part.csv")
    written("x,floor\n", "area=0103/urban=false/part.csv")
    for stray in ("README.txt", "_SUCCESS", "area=0101/.part.csv.crc"):
        written("no table", stray)
    found = read(Census(tmp_path, ["area", "floor"]), "area", "x", "floor", "urban")
    assert found.to_numpy().tolist() == [["0101", 1.5, "01", 1], ["A/B", 2.5, "02", 0]]
    written("name,meaning\nx,schooling\n", "codebook.csv")
    with pytest.raises(gs.InputError, match=r"no column 'area' in codebook\.csv"):
        Census(tmp_path, ["area"])


def test_a_folder_of_parquet_files(tmp_path, written):
    written(pd.DataFrame({"x": [1], "y": 5}).to_parquet(), "area=0101/urban=true/rooms=2/000000_0")
    second = pd.DataFrame({"area": ["0102"], "x": 2.5}).to_parquet()
    written(second, "area=0102/urban=false/rooms=__HIVE_DEFAULT_PARTITION__/a.parquet")
    census = Census(tmp_path, ["area"])
    found = read(census, "area", "x", "urban", "rooms").fillna(-1)
    assert found.to_numpy().tolist() == [["0101", 1, 1, 2], ["0102", 2.5, 0, -1]]
    with pytest.warns(gs.GeosaeWarning, match="no column 'y' in area=0102"):
        assert read(census, "area", "y")["y"].isna().tolist() == [False, True]
    written(second[:-9], "area=0103/cut.parquet")
    with pytest.raises(gs.InputError, match=r"cut\.parquet cannot be read"):
        Census(tmp_path, ["area"])


@pytest.mark.parametrize("areas", [["1", "2"], ["North", "South"]])
@pytest.mark.parametrize("kinds", [["10", "20"], ["hut", "flat"]])
def test_labelled_columns_come_as_the_survey_has_them(tmp_path, areas, kinds):
    labels = {"area": {1: "North", 2: "South"}, "kind": {10: "hut", 20: "flat"}}
    table = pd.DataFrame({"area": [1, 2], "kind": [10, 20]})
    table.to_stata(tmp_path / "census.dta", write_index=False, value_labels=labels)
    census = Census(tmp_path / "census.dta", ["area", "kind"])
    census.match({"area": areas, "kind": kinds})
    assert read(census, "area", "kind").to_dict("list") == {"area": areas, "kind": kinds}


def test_the_command_on_a_csv_file_of_real_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    area = np.sort(rng.integers(0, 12, 60_000))
    census = pd.DataFrame({"district": 3301 + area, "x": rng.normal(5, 1, len(area)).round(4)})
    logs = 5 + 0.3 * census.x + rng.normal(0, 0.2, 12)[area] + rng.normal(0, 0.3, len(area))
    survey = census.assign(income=np.exp(logs).round()).groupby("district").head(30)
    survey.to_csv("survey.csv", index=False)
    census.assign(address="a" * 300 + "\nRT 2").to_csv("census.csv", index=False)
    assert (tmp_path / "census.csv").stat().st_size > 2**24
    words = "ebp survey.csv --census census.csv --id district --line 600 --mse none --out out"
    run(f"{words} --formula 'income ~ I(x - np.mean(x))'")
    fit = gs.empirical_best("income ~ x", survey, census, area="district", line=600, mse=None)
    found = pd.read_csv("out/estimates.csv")
    np.testing.assert_allclose(found["estimate"], fit.estimates["estimate"], 1e-5)
