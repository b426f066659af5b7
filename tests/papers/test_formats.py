"""Each format, read back."""

import re

import docx
import openpyxl
import pytest
from lxml import html
from markdown_it import MarkdownIt

import geosae as gs
from geosae.errors import DataWarning
from geosae.papers.regression import regression_table

HEADING, TITLE = "=1+1 <b>&amp;", "50% of $x$ | *all*"
TERMS = ["[a]_b|c*d*\\", "<r>ρ</r>", "@SUM(1)"]


def from_html(text):
    page = html.fromstring(text)
    rows = [[cell.text_content() for cell in row] for row in page.xpath("//tr")]
    return rows, page.text_content()


def from_word(file):
    document = docx.Document(file)
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    return rows, " ".join(paragraph.text for paragraph in document.paragraphs)


def from_excel(file):
    sheet = openpyxl.load_workbook(file).active
    assert not any(cell.data_type == "f" for row in sheet.iter_rows() for cell in row)
    rows = [[(cell or "").strip() for cell in row] for row in sheet.iter_rows(values_only=True)]
    return rows, " ".join(row[0] for row in rows)


READERS = {
    "docx": from_word,
    "xlsx": from_excel,
    "html": lambda file: from_html(file.read_text("utf-8")),
    "md": lambda file: from_html(MarkdownIt().enable("table").render(file.read_text("utf-8"))),
}


@pytest.fixture
def fits(saved):
    return {HEADING: saved(terms=dict.fromkeys(TERMS, (-1.23456, 0.04321, 0.001)))}


@pytest.mark.parametrize("suffix", READERS)
def test_figures_and_the_users_text_read_back(fits, tmp_path, suffix):
    file = regression_table(fits, tmp_path / f"t.{suffix}", title=TITLE)
    rows, text = READERS[suffix](file)
    start = rows.index(["", HEADING]) + 1
    expected = [row for term in TERMS for row in ([term, "−1.235***"], ["", "(0.043)"])]
    assert rows[start : start + 6] == expected
    assert TITLE in text and "*** p < 0.01" in text.replace("\xa0", " ")


@pytest.mark.parametrize("suffix", [*READERS, "tex"])
def test_control_characters_break_nothing(saved, tmp_path, suffix):
    file = regression_table({"two\n\nlines\x00": saved()}, tmp_path / f"t.{suffix}")
    assert "two lines" in (file.read_text() if suffix == "tex" else str(READERS[suffix](file)[0]))


def test_latex_escapes_the_users_text(fits, tmp_path):
    text = regression_table(fits, tmp_path / "t.tex", title=TITLE).read_text("utf-8")
    assert text.isascii() and text.startswith("% In the preamble: \\usepackage{booktabs,dcolumn}\n")
    for part in [
        r"\caption{50\% of \$x\$ $|$ {*}all{*}}",
        r"{[}a{]}\_b$|$c{*}d{*}\textbackslash{} & -1.235{}^{***} \\",
        r"$<$r$>$$\rho$$<$/r$>$",
        r"$<$b$>$\&amp;",
    ]:
        assert part in text


def test_latex_aligns_on_the_decimal_comma_and_breaks_a_long_table(saved, tmp_path):
    fits = {"a": saved(terms={f"x{at}": (1234.5, 0.5, 0.5) for at in range(30)})}
    text = regression_table(fits, tmp_path / "t.tex", lang="id").read_text("utf-8")
    assert "D{,}{{,}}" in text and "x0 & 1.234,50 " in text
    assert "longtable}" in text.splitlines()[0] and r"\begin{longtable}" in text


def test_latex_warns_of_a_script_that_pdflatex_lacks(saved, tmp_path):
    with pytest.warns(DataWarning, match="東 京.*XeLaTeX"):
        file = regression_table({"東京": saved()}, tmp_path / "t.tex")
    assert "東京" in file.read_text("utf-8")


def test_decimal_marks_stand_below_each_other(saved, tmp_path):
    fits = {"a": saved(terms={"x": (-123.4, 5, 0.001), "z": (0.5, 0.25, 0.5)})}
    lines = [
        line for line in repr(regression_table(fits)).splitlines() if re.search(r"\d\.\d", line)
    ]
    assert len({line.index(".") for line in lines[:4]}) == 1
    rows = docx.Document(regression_table(fits, tmp_path / "t.docx")).tables[0].rows
    wide, _, narrow = (row.cells[1].paragraphs[0].paragraph_format.left_indent for row in rows[1:4])
    # Adobe's metrics of Times: the minus sign is 0.564 em wide, and a digit 0.5.
    assert narrow.pt - wide.pt == pytest.approx(10 * (0.564 + 2 * 0.5), abs=0.1)


def test_a_file_is_replaced_only_if_asked_and_an_input_never(java, fits, tmp_path):
    file = tmp_path / "t.xlsx"
    java.data.to_excel(file)
    fit = gs.fay_herriot("food ~ x1", gs.read_table(file, id="district"), se="food_se")
    with pytest.raises(gs.InputError, match="input file"):
        regression_table({"a": fit}, file, overwrite=True)
    with pytest.raises(gs.InputError, match="already exists"):
        regression_table(fits, file)
    assert ["", HEADING] in from_excel(regression_table(fits, file, overwrite=True))[0]
