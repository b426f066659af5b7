import csv
import io
import tempfile
import zipfile
from itertools import zip_longest
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import geosae as gs
from geosae.errors import DataWarning

CLEAN = pd.DataFrame(
    {
        "name": ["Pati", "Kota Tégal", "Blora, Jateng"],
        "mean spend": [1255184.25, np.nan, -669589.5],
        "n": [12, 1500, 7],
    },
    index=pd.Index(["0101", "33.10", "3301"], name="kode"),
)
HEADER = "kode;name;mean spend;n\n"
BODY = "0101;Pati;1.255.184,25;12\n33.10;Kota Tégal;-;1.500\n3301;Blora, Jateng;-669.589,5;7\n"
TEXT = HEADER + BODY


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", id="kode", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return gs.read_table(tmp_path / "table.csv", id, **options)

    return read


def same(table, truth=CLEAN):
    pd.testing.assert_frame_equal(table, truth, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings(read, encoding):
    same(read(TEXT, encoding))


def test_text_in_a_doubtful_encoding_is_read_aloud(read, tmp_path):
    mixed = TEXT.encode().replace(b"Pati", "Patí".encode("cp1252"))
    (tmp_path / "mixed.csv").write_bytes(mixed)
    with pytest.warns(DataWarning, match="UTF-8 but for 1 byte, first in line 2"):
        table = gs.read_table(tmp_path / "mixed.csv", "kode")
    assert table["name"].tolist()[:2] == ["Patí", "Kota Tégal"]
    chinese = TEXT.replace("Kota Tégal", "北京")
    with pytest.warns(DataWarning, match="encoding="):
        read(chinese, "gbk")
    assert gs.read_table(tmp_path / "table.csv", "kode", encoding="gbk")["name"].iloc[1] == "北京"


@pytest.mark.parametrize("units", [";;(Rp);orang", "-;-;[Rp];-", "Satuan;;rupiah;jiwa"])
def test_a_row_of_units_is_left_out_aloud(read, units):
    with pytest.warns(DataWarning, match="row below the header"):
        same(read(f"{HEADER}{units}\n{BODY}"))


def test_rows_of_only_dashes_are_blank(read):
    table = read("kode;y;x\n;-;-\nPati;-;-\n-;-;-\nBlora;1;3\nKudus;2;4\n")
    assert table.index.tolist() == ["Pati", "Blora", "Kudus"]


def test_an_underscore_stands_for_a_space_in_a_column_name(tmp_path):
    (tmp_path / "table.csv").write_text("Kode Kab;y\n01;1\n02;2\n")
    assert gs.read_table(tmp_path / "table.csv", id="kode_kab").index.tolist() == ["01", "02"]


def test_a_first_area_without_values_is_not_a_row_of_units(read):
    assert read("kode;y\nPati;rahasia\nBlora;1\nKudus;2\n").index[0] == "Pati"


DIALECTS = {
    "tab": TEXT.replace(";", "\t"),
    "comma": CLEAN.to_csv(),
    "quoted": CLEAN.to_csv(quoting=csv.QUOTE_ALL),
    "english thousands": TEXT.replace("1.255.184,25", "1,255,184.25")
    .replace("1.500", "1,500")
    .replace("669.589,5", "669,589.5"),
    "space thousands": TEXT.replace("1.255.184", "1\xa0255\xa0184")
    .replace("1.500", "1 500")
    .replace("-669.589", "−669 589"),
    "rupiah": TEXT.replace("1.255", "Rp 1.255").replace("-669", "-Rp669"),
    "sep line": "sep=;\n" + TEXT,
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "titles": "Tabel 3. Pengeluaran, 2015\n(rupiah)\n\n" + TEXT,
    "padded titles": "Tabel 3;;;\nDiunduh:;2020-01-01;;\n;;;\n" + TEXT,
    "source note": TEXT + "Sumber: BPS, Susenas 2015\n",
    "notes apart": TEXT + ";;;\nAngka sementara;;;\n*) lihat catatan;;;\n",
    "column numbers": HEADER + "(1);(2);(3);(4)\n" + BODY,
    "blank rows": TEXT.replace("\n", "\n\n;;;\n"),
    "blank columns": "".join(f";{line.replace(';', ';;', 1)};;\n" for line in TEXT.splitlines()),
    "padded": " KODE\xa0; name ;mean\xa0 spend;n \n".replace("KODE", "kode")
    + BODY.replace(";", " ; "),
    "repeated header": HEADER + BODY.replace("3301", HEADER + "3301"),
    **{
        f"missing {mark}": TEXT.replace(";-;", f";{mark};")
        for mark in ("", "NA", "…", "...", "#N/A", "–")
    },
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(read, name):
    same(read(DIALECTS[name]))
    same(read(DIALECTS[name], id=None).set_index("kode"))


def test_the_id_is_found_in_any_case_and_numbers_become_text(read):
    assert read("Kode,y\n3301.0,1\n3302.0,2\n", id="KODE").index.tolist() == ["3301", "3302"]
    assert read("kode,y\nNA,1\n33.10,2\n").index.tolist() == ["NA", "33.10"]


def test_a_last_area_without_values_is_not_a_note(read):
    assert read("kode,y,se\nPati,1,2\nKota Tegal,,\n").index.tolist() == ["Pati", "Kota Tegal"]


def test_a_total_row_is_left_out_aloud(read):
    with pytest.warns(DataWarning, match="'Jumlah'"):
        same(read(TEXT + "Jumlah;;585.594,75;1.519\n"))


def test_an_ambiguous_column_is_settled_or_refused(read):
    text = "kode;y;se\na;669.589;{}\nb;655.184;4\n"
    for other, value in (("0,5", 669589), ("1.200.300", 669589), ("0.5", 669.589)):
        assert read(text.format(other)).loc["a", "y"] == value
    with pytest.raises(gs.InputError, match="'669.589' is ambiguous.*decimal="):
        read(text.format(3))
    assert read(text.format(3), decimal=",").loc["a", "y"] == 669589
    with pytest.raises(gs.InputError, match="ambiguous"):
        read("nama;kode;y\na;33.01;669.589\nb;33.02;655.184\n", id="nama")
    with pytest.warns(DataWarning, match="read as a decimal point"):
        assert read(text.format(3).replace(";", ",")).loc["a", "y"] == 669.589
    with pytest.raises(gs.InputError, match="not a number with decimal"):
        read(text.format("0.5"), decimal=",")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("kode,y\n", "no rows"),
        ("kode,y\na,1\nb,2,5\nc,3\n", "rows 3 have more cells"),
        ('kode,y\n"a,1\nb,2\nc,3\n', "unclosed quote"),
        ("code,y\na,1\n", "Did you mean 'code'"),
    ],
)
def test_broken_files_are_explained(read, text, message):
    with pytest.raises(gs.InputError, match=message):
        read(text)


def sheet_rows():
    cells = CLEAN.reset_index().astype(object).fillna("-").to_numpy().tolist()
    return [
        ["Tabel 3"],
        [],
        ["", *CLEAN.reset_index().columns],
        *(["", *row] for row in cells),
        [],
        ["Sumber: BPS"],
    ]


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, kind):
    file = tmp_path / f"table.{kind}"
    if kind == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for row, cells in enumerate(sheet_rows()):
            for at, cell in enumerate(cells):
                sheet.write(row, at, cell)
        book.save(file)
    else:
        pd.DataFrame(zip_longest(*sheet_rows())).T.to_excel(file, header=False, index=False)
    same(gs.read_table(file, "kode"))


def test_sheets_and_numbers_typed_as_text(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["a"], "this": ["b"]}).to_excel(
            book, sheet_name="notes", index=False
        )
        for year in ("2019", "2020"):
            pd.DataFrame({"id": [3301, 3302], "y": [1.234, "2,5"]}).to_excel(
                book, sheet_name=year, index=False
            )
    with pytest.raises(gs.InputError, match="several sheets with data: 2019, 2020.*sheet="):
        gs.read_table(tmp_path / "book.xlsx", "id")
    assert gs.read_table(tmp_path / "book.xlsx", "id", sheet="2020")["y"].to_dict() == {
        "3301": 1.234,
        "3302": 2.5,
    }


def test_typed_formats(tmp_path):
    plain = CLEAN.rename(columns={"mean spend": "spend"})
    layer = gpd.GeoDataFrame(plain.reset_index(), geometry=[shapely.box(0, 0, 1, 1)] * 3, crs=4326)
    plain.to_parquet(tmp_path / "t.parquet")
    layer.to_parquet(tmp_path / "geo.parquet")
    plain.to_stata(tmp_path / "t.dta", version=118)
    pyreadstat.write_sav(plain.reset_index(), str(tmp_path / "t.sav"))
    for kind in ("shp", "gpkg", "geojson"):
        layer.to_file(tmp_path / f"t.{kind}")
    (tmp_path / "alone.DBF").write_bytes((tmp_path / "t.dbf").read_bytes())
    for name in (
        "t.parquet",
        "geo.parquet",
        "t.dta",
        "t.sav",
        "t.shp",
        "t.gpkg",
        "t.geojson",
        "t.dbf",
        "alone.DBF",
    ):
        same(gs.read_table(tmp_path / name, "kode"), plain)


@pytest.mark.parametrize("title", ["", "A title\n"])
def test_a_large_file_is_read_like_a_small_one(read, title):
    table = read(title + HEADER + BODY * 20_000)
    assert len(table) == 60_000
    same(table.tail(3))


def test_limits(tmp_path, read, monkeypatch):
    with (
        zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as bomb,
        bomb.open("a.shp", "w") as member,
    ):
        for _ in range(300):
            member.write(bytes(2**20))
    with pytest.raises(gs.InputError, match="would unpack to 300 MiB"):
        gs.read_table(tmp_path / "bomb.xlsx")
    with pytest.raises(gs.InputError, match="would unpack to 300 MiB"):
        gs.read_areas((tmp_path / "bomb.xlsx").rename(tmp_path / "bomb.zip"), "id")
    monkeypatch.setattr("geosae.limits.RECORDS", 2)
    with pytest.raises(gs.InputError, match="3 rows in table.csv; the limit is 2"):
        read(TEXT)


@given(
    ids=st.lists(
        st.from_regex(
            r"0\d{3}|\d\d\.\d0|K[a-zé]{2,6}( [A-Z][a-z]+)?(, [a-z]+)?", fullmatch=True
        ).filter(lambda text: text.isascii() or "é" in text),
        min_size=2,
        max_size=8,
        unique=True,
    ),
    data=st.data(),
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    decorated=st.booleans(),
)
def test_round_trip_through_any_dialect(
    ids, data, separator, decimal, grouped, encoding, decorated
):
    cents = data.draw(
        st.lists(st.integers(-(10**12), 10**12), min_size=len(ids), max_size=len(ids))
    )
    truth = pd.DataFrame(
        {"y": np.array(cents) / 100, "n": np.abs(cents) // 10**6}, index=pd.Index(ids, name="area")
    )
    marks, group = str.maketrans(".,", ",." if decimal == "," else ".,"), "," * grouped
    rows = [
        [area, f"{y:{group}.2f}".translate(marks), f"{n:{group}d}".translate(marks)]
        for area, y, n in truth.itertuples()
    ]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(
        [["Table 1"], []] * decorated
        + [["area", "y", "n"], *rows]
        + [["Source: a survey"]] * decorated
    )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "t.csv").write_bytes(stream.getvalue().encode(encoding))
        same(gs.read_table(Path(folder) / "t.csv", "area"), truth)
