"""What is guessed about a table's rows, ids, dashes and periods, and what is only pointed out."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.errors import DataWarning, IdWarning
from geosae.io.keys.ids import find_ids, match_ids
from geosae.io.keys.labels import name_parts
from geosae.io.keys.names import match_named
from geosae.io.keys.periods import order_periods
from geosae.io.tables.dashes import with_noted_zeros
from geosae.io.tables.totals import without_totals
from tests.support import quiet

NAMES = ["Belava", "Belesti", "Dorimo", "Kamonda", "Lunurek", "Kamava"]
CODES = ["01", "02", "03", "04", "05", "06"]


@pytest.fixture
def read(tmp_path):
    def read(text, id="id", **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return gs.read_table(tmp_path / "t.csv", id, **options)

    return read


def areas(ids, **columns):
    return pd.DataFrame(columns or {"y": np.arange(len(ids)) ** 2.0}, pd.Index(map(str, ids)))


@pytest.mark.parametrize("first", ["01", "CABA", "Stockholm"])
def test_a_capital_with_the_smallest_error_stays_an_area(first):
    table = areas([first, *CODES[1:]], y=[9.1, 7, 8, 9, 10, 11], se=[0.4, 2, 3, 2, 4, 2])
    with pytest.warns(DataWarning, match=f"'{first}' may be a whole"):
        assert len(without_totals(table, "t")) == 6
    assert len(without_totals(table, "t", table.index)) == 6


def test_only_a_sum_that_is_exact_but_for_rounding_is_a_total():
    parts, ids = [10_001, 20_002, 30_003, 15_004, 25_005], ["Belmark", *NAMES[:5]]
    for total in (100_015, 100_016):
        with pytest.warns(DataWarning, match="left out: 'Belmark'"):
            assert len(without_totals(areas(ids, people=[total, *parts]), "t")) == 5
    with pytest.warns(DataWarning, match="may be a whole"):
        assert len(without_totals(areas(ids, people=[100_300, *parts]), "t")) == 6


@pytest.mark.parametrize(
    ("wholes", "parts"),
    [
        ([81000], range(81001, 81121, 2)),
        ([10000], range(10001, 10013, 2)),
        ([1000], range(1001, 1135, 2)),
        ([0, 1000, 11000, 12000], [*range(1001, 1021, 2), 1999, 11001, *range(12001, 12021, 2)]),
        ([3301000], range(3301010, 3301200, 10)),
        (["North total"], [*NAMES, "All Saints", "Taman Nasional Baluran"]),
    ],
)
def test_a_code_or_name_says_that_a_row_is_a_whole(wholes, parts):
    with pytest.warns(DataWarning, match="not areas"):
        kept = without_totals(areas([*wholes, *parts]), "t")
    assert kept.index.tolist() == [str(part) for part in parts]


@pytest.mark.parametrize(
    "ids",
    [
        range(80990, 81030),
        range(10000, 10040),
        range(101000, 101900, 100),
        [2000, *range(2006, 2020)],
    ],
)
def test_a_round_code_in_a_plain_list_is_an_area(ids):
    assert len(without_totals(areas(ids), "t")) == len(ids)


def test_a_capitals_postcode_is_only_pointed_out():
    table = areas(range(81000, 81600, 100), y=[9.1, 7, 8, 9, 10, 11], se=[0.4, 2, 3, 2, 4, 2])
    with pytest.warns(DataWarning, match="'81000' may be a whole"):
        assert len(without_totals(table, "t")) == 6


@pytest.mark.parametrize(
    "form",
    ["{} {}", "{} - {}", "{}-{}", "{}. {}", "[{}] {}", "{}: {} 1/", "{1} ({0})", "{1} - {0}"],
)
@pytest.mark.parametrize("held", [CODES, NAMES, list("123456")])
def test_a_code_and_a_name_in_one_cell_match_either(form, held):
    both, held = pd.Index(map(form.format, CODES, NAMES)), pd.Index(held[::-1])
    for one, other in ((both, held), (held, both)):
        with pytest.warns(IdWarning, match="6 ids"):
            assert match_ids(one, other, "one", "other").tolist() == [5, 4, 3, 2, 1, 0]
    assert name_parts(both).tolist() == NAMES


@pytest.mark.parametrize(
    ("wanted", "held", "places"),
    [
        (["Clay (01)", "Clay (02)"], ["02 Clay", "01 Clay"], [1, 0]),
        (["E06000001 Hartlepool", "SE110 Solna"], ["SE110", "E06000001"], [1, 0]),
        (["Clay (01)", "Lee (02)"], ["01 Lee", "02 Clay"], [-1, -1]),
        (["1. Clay", "2. Lee"], ["1", "2"], [-1, -1]),
        (["Ward 1", "Ward 2"], ["1", "2"], [-1, -1]),
        (["Ward 1 2/", "Ward 3"], ["Ward 12", "Ward 1", "Ward 3"], [1, 2]),
        (["..Kota Tegal a/", "..Tegal 1/"], ["Tegal", "Kota Tegal"], [1, 0]),
        (["3301 1/", "3302*"], ["3302", "3301"], [1, 0]),
    ],
)
def test_the_parts_of_an_id_never_lead_astray(wanted, held, places):
    assert find_ids(pd.Index(wanted), pd.Index(held))[0].tolist() == places


def test_a_name_beside_a_code_is_checked_against_the_map():
    ids = pd.Index(map("{} {}".format, CODES, NAMES))
    with pytest.warns(IdWarning) as said:
        match_named(ids, None, pd.Index(CODES), pd.DataFrame({"name": NAMES[::-1]}), "the map")
    assert "the names do not for 6 areas" in str(said[-1].message)


@pytest.mark.parametrize(
    "form", ["....{}", "{} 1/", "..{} 1/, 2/", "{}b/", "{}2/", "{} a)", "{}¹", "{} (1)", "{}[a]"]
)
def test_footnote_marks_are_no_part_of_a_name(form):
    marked = pd.Index([form.format(name.upper()) for name in NAMES[:2]] + NAMES[2:])
    with pytest.warns(IdWarning, match="2 ids"):
        places = match_ids(marked, pd.Index(NAMES[::-1]), "one", "other")
    assert places.tolist() == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("wanted", "held", "guesses"),
    [
        (
            ["Marin Barat", "Marin Timur", "Marin Utara"],
            ["East Marin", "South Marin", "West Marin"],
            {"Marin Barat": "West Marin", "Marin Timur": "East Marin"},
        ),
        (["Belestti", "Belesta Mare"], ["Belesti", "Dorimo"], {"Belestti": "Belesti"}),
        (["Belesta", "Belesto"], ["Belesti", "Dorimo"], {}),
    ],
)
def test_guesses_give_an_area_to_one_id_at_most(wanted, held, guesses):
    with pytest.raises(gs.InputError) as error:
        match_ids(pd.Index(wanted), pd.Index(held), "one", "other")
    assert dict(re.findall(r"(?m)^([BM][\w ]+),(.+)$", str(error.value))) == guesses


def test_dashes_among_counts_without_a_zero_are_pointed_out(read):
    with pytest.warns(DataWarning, match="dashes in cases were read as missing, but may mean zero"):
        table = read("id,cases,rate,other\na,2,1.5,0\nb,–,-,-\nc,5,2.5,3\nd,1,2,1\ne,1,2,1\n")
    assert_allclose(table["cases"], [2, np.nan, 5, 1, 1])


@pytest.mark.parametrize(
    ("note", "is_zero"),
    [
        ("Notes: a dash stands for zero.", True),
        ("- Represents zero. X Not applicable.", True),
        ("Tidak ada atau nol/Null or zero : –", True),
        ("'-' = 0", True),
        ("Zeros are shown as a dash", True),
        ("- = nichts vorhanden", True),
        ("A dash does not mean zero", False),
        ("- no data; 0 zero", False),
        ("Table 2 - Districts with zero deaths", False),
    ],
)
def test_a_note_may_say_that_dashes_are_zeros(note, is_zero):
    sheet = pd.DataFrame([["name", "cases"], ["-", "2"], ["b", "-"], [note, ""]])
    body = sheet.iloc[1:3].set_axis(["name", "cases"], axis=1)
    with pytest.warns(DataWarning, match="read as 0") if is_zero else np.errstate():
        cells = with_noted_zeros(body, sheet, np.array([1, 2]), "t")
    assert cells.to_numpy().tolist() == [["-", "2"], ["b", "0" if is_zero else "-"]]


def page(*tables):
    def html(rows):
        return "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) for row in rows)

    cells = "".join(f"<td><table>{html(rows)}</table></td>" for rows in tables)
    return f"<html><table><tr>{cells}</tr></table></html>"


CORNER, HEADER, LEFT = [["id"]], [[2022, 2021]], [[name] for name in NAMES]
FIGURES = [[at + 0.5, at + 0.25] for at in range(6)]
ROWS = [name + figures for name, figures in zip(LEFT, FIGURES)]


@pytest.mark.parametrize(
    "tables",
    [
        [CORNER, LEFT, HEADER, FIGURES],
        [[["A title"]], CORNER, HEADER, LEFT, FIGURES, [["Source: BPS"]]],
        [CORNER, LEFT, [["Poor", ""], *HEADER], FIGURES],
        [[["id", 2022, 2021]], ROWS],
        [CORNER + LEFT, HEADER + FIGURES],
        [[["Home", "Data", "About"]], [["id", 2022, 2021], *ROWS]],
    ],
)
def test_frozen_panes_are_put_together(read, tables):
    table = read(page(*tables))
    assert table.index.tolist() == NAMES
    assert table[["2022", "2021"]].to_numpy().tolist() == FIGURES


def test_panes_that_do_not_fit_are_refused(read):
    with pytest.raises(gs.InputError, match="5 and 6 rows"):
        read(page(CORNER, LEFT[:5], HEADER, FIGURES))


@quiet("Data")
@pytest.mark.parametrize("form", ["{}", "poor {}", "poor_{}", "{} poor", "poor ({})"])
@pytest.mark.parametrize(
    "periods",
    [
        "Q4 2019|Q1 2020|Q2 2020",
        "2019Q4|2020Q1|2020Q2",
        "2019 T4|2020 T1|2020 T2",
        "q4_2019|q1_2020|q2_2020",
        "Dec 2019|Jan 2020|Feb 2020",
        "September 2019|Maret 2020|September 2020",
        "2019M9|2019M10|2020M1",
        "Semester 2 2019|Semester 1 2020|Semester 2 2020",
        "Triwulan IV 2019|Triwulan I 2020|Triwulan II 2020",
        "4th quarter 2019|1st quarter 2020|2nd quarter 2020",
    ],
)
def test_parts_of_years_across_the_columns(read, form, periods):
    first, second, third = periods = periods.split("|")
    headers = ",".join(map(form.format, [third, first, second]))
    long = read(f"id,{headers}\na,3,1,2\n", time="when")
    assert long.to_dict("list") == {"when": periods, "value" if form == "{}" else "poor": [1, 2, 3]}
    assert order_periods(long["when"])[1].tolist() == periods


@pytest.mark.parametrize(
    "headers",
    [
        "Jan-20,Dec-19",
        "1Q20,4Q19",
        "2020-01-31,2019-12-31",
        "01/2020,12/2019",
        "202001,201912",
        "2020*,2019",
    ],
)
def test_other_spellings_across_the_columns(read, headers):
    assert read(f"id,{headers}\na,2,1\n", time="when")["value"].tolist() == [1, 2]


def test_measures_may_spell_their_periods_differently(read):
    long = read("id,y Q4 2019,y Q1 2020,se_2020Q1,se_2019Q4\na,1,2,4,3\n", time="when")
    assert long.to_dict("list") == {"when": ["Q4 2019", "Q1 2020"], "y": [1, 2], "se": [3, 4]}


@pytest.mark.parametrize(
    "stems", [["area_m2", "pop_july"], ["s1", "s2"], ["gen", "out"], ["y_se1", "y_se2"]]
)
def test_a_variables_name_is_no_part_of_a_year(read, stems):
    headers = ",".join(f"{stem}_{year}" for stem in stems for year in (2019, 2020))
    long = read(f"id,{headers}\na,1,2,3,4\n", time="year")
    assert long.to_dict("list") == {"year": [2019, 2020], stems[0]: [1, 2], stems[1]: [3, 4]}


def test_dated_columns_that_are_left_are_named(read):
    with pytest.warns(DataWarning, match="not taken as periods.*: 2020, pop_2010\\."):
        long = read("id,H1 2020,H2 2020,2020,pop_2010\na,1,2,3,4\n", time="when")
    assert long["value"].tolist() == [1, 2]
