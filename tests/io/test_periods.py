"""Spellings of periods, with their order and spacing as read off the calendar."""

import warnings

import pandas as pd
import pytest

from geosae.errors import DataWarning
from geosae.io.keys.periods import order_periods, period_spans, period_times
from tests.support import run

# Each is the last part of one year and the first, second and fourth of the next, or the like.
STEPS = [0, 1, 2, 4]
PLAIN = [
    "4Q19|1Q20|2Q20|4Q20",
    "19Q4|20Q1|20Q2|20Q4",
    "4Q99|1Q00|2Q00|4Q00",
    "Q4-19|Q1-20|Q2-20|Q4-20",
    "2019T4|2020T1|2020T2|2020T4",
    "2019K4|2020K1|2020K2|2020K4",
    "2019KW04|2020KW01|2020KW02|2020KW04",
    "2019-IV|2020-I|2020-II|2020-IV",
    "TWIV 2019|TWI 2020|TWII 2020|TWIV 2020",
    "20194|20201|20202|20204",
    "Q4 2019/20|Q1 2020/21|Q2 2020/21|Q4 2020/21",
    "FY19 Q4|FY20 Q1|FY20 Q2|FY20 Q4",
    "fourth quarter 2019|first quarter 2020|second quarter 2020|fourth quarter 2020",
    "4e trimestre 2019|1er trimestre 2020|2ème trimestre 2020|4e trimestre 2020",
    "4º trimestre de 2019|1º trimestre de 2020|2º trimestre de 2020|4º trimestre de 2020",
    "4. Quartal 2019|1. Quartal 2020|2. Quartal 2020|4. Quartal 2020",
    "2019H2|2020H1|2020H2|2021H2",
    "2S2019|1S2020|2S2020|2S2021",
    "2019 Semester 2 (September)|2020 Semester 1 (Maret)|2020 Semester 2|2021 Semester 2",
    "September 2019|Maret 2020|Sept 2020|September 2021",
    "2019M12|2020M01|2020M02|2020M04",
    "19M12|20M01|20M02|20M04",
    "2019-12|2020-01|2020-02|2020-04",
    "201912|202001|202002|202004",
    "12/19|01/20|02/20|04/20",
    "12.2019|1.2020|2.2020|4.2020",
    "2019.9|2019.10|2019.11|2020.1",
    "2019.09|2019.1|2019.11|2020.01",
    "2019年12月|2020年1月|2020年2月|2020年4月",
    "diciembre 2019|enero 2020|febrero 2020|abril 2020",
    "juin 2019|juil. 2019|août 2019|oct. 2019",
    "Dez 19|Jän 20|Feb 20|Apr 20",
    "Disember 2019|Januari 2020|Februari 2020|April 2020",
    "декабрь 2019|январь 2020|февраль 2020|апрель 2020",
    "Autumn 2019|Winter 2019/20|Spring 2020|Autumn 2020",
    "2019-W52|2020-W01|2020-W02|2020-W04",
    "2020-W52|2020-W53|2021-W01|2021-W03",
    "2020S52|2020S53|2021S01|2021S03",
    "1998/99|1999/00|2000/01|2002/03",
    "2008-09|2009-10|2010-11|2012-13",
    "98/99|99/00|00/01|02/03",
    "2018-2019|2019-2020|2020-2021|2022-2023",
    "FY18|FY19|FY20|FY22",
    "2000-2004|2005-2009|2010-2014|2020-2024",
    "2010-14|2011-15|2012-16|2014-18",
    "Oct-Dec 2019|Nov-Jan 2020|Dec-Feb 2020|Feb-Apr 2020",
    "Oct 2019-Dec 2019|Nov 2019-Jan 2020|Dec 2019-Feb 2020|Feb 2020-Apr 2020",
    "Oct-Dec 2019|Nov 2019-Jan 2020|Dec 2019-Feb 2020|Feb-Apr 2020",
    "Oct-Dec 19|Nov 19-Jan 20|Dec 19-Feb 20|Feb-Apr 20",
    "2019.75|2020|2020.25|2020.75",
    "2019.92|2020.00|2020.08|2020.25",
    "2019-12-31|2020-01-31|2020-02-29|2020-04-30",
    "20191231|20200131|20200229|20200430",
    "31 Dec 2019|31 Jan 2020|29 Feb 2020|30 Apr 2020",
    "12/1/2019|1/1/2020|2/1/2020|4/1/2020",
    "2020-01-01 23:00|2020-01-02 00:00|2020-01-02 01:00|2020-01-02 03:00",
    "2019|2020¹|2021*)|2023p",
    "2019|2020 (1)|2021 (revised)|2023**",
    "2019Q4|2020Q1|2020Q2r|2020Q4 (p)",
    "wave 8|wave 9|Wave 10|wave 12",
    "Wave 5 (2018)|Wave 6 (2019)|Wave 7 (2020)|Wave 8 (2022)",
    "2019 Q4 Dec|2020 Q1 Jan|2020 Q1 Feb|2020 Q2 Apr",
    "2019|2020 1/|2021x|2023xx",
    "2019 IX|2019 X|2019 XI|2020 I",
    "0.5|1|1.5|2.5",
    "Q4 (Apr-Jun) 2018/19|Q1 (Jul-Sep) 2019/20|Q2 (Oct-Dec) 2019/20|Q4 (Apr-Jun) 2019/20",
    "Winter 2018/19|Winter 2019/20|Winter 2020/21|Winter 2022/23",
    "Feb|Mar|Apr|Jun",
    "W1|W2|W3|W5",
]
GUESSED = {
    "2019-4|2020-1|2020-2|2020-4": "quarters",
    "2019.4|2020.1|2020.2|2020.4": "quarters",
    "2019-2|2020-1|2020-2|2021-2": "half-years",
    "II/2019|I/2020|II/2020|II/2021": "half-years",
    "20192|20201|20202|20212": "half-years",
    "2019.9|2019.1|2019.11|2020.1": "months",
    "2019.1|2019.3|2019.5|2019.9": "months",
    "201952|202001|202002|202004": "weeks",
    "2014-W52|2014-W53|2015-W01|2015-W03": "weeks that start on Sunday",
    "Autumn 2019|Winter 2019|Spring 2020|Autumn 2020": "runs of months",
    "Oct-Dec 2019|Nov-Jan 2019|Dec-Feb 2020|Feb-Apr 2020": "runs of months",
    "Oct-Dec 2019-20|Jan-Mar 2019-20|Apr-Jun 2020-21|Oct-Dec 2020-21": "months of years that",
    "Dec FY20|Jan FY20|Feb FY20|Apr FY21": "months of years that start in April",
    "Nov|Dec|Jan|Mar": "months of twelve in a row",
    "W51|W52|W1|W3": "parts of a year",
    "W52|W53|W1|W3": "parts of a year",
    "E1|E2|F3|F5": "their dates or numbers alone",
    "98|99|00|02": "two-digit years",
    "05/12/2019|05/01/2020|05/02/2020|05/04/2020": "dates written day/month",
    "43800|43831|43862|43922": "a spreadsheet's numbers",
}


def read(periods):
    """The order and spacing found in a shuffled column, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as said:
        codes, ordered = order_periods(pd.Series([periods[at] for at in (2, 0, 3, 1, 0)]))
        steps = period_times(ordered)
    assert ordered.tolist() == list(periods) and codes.tolist() == [2, 0, 3, 1, 0]
    return steps.tolist(), [str(own.message) for own in said]


@pytest.mark.parametrize("spelling", PLAIN)
def test_plain_spellings_are_read_without_a_word(spelling):
    assert read(spelling.split("|")) == (STEPS, [])


@pytest.mark.parametrize(("spelling", "reading"), GUESSED.items())
def test_a_guess_is_reported_once_with_the_order(spelling, reading):
    steps, (message,) = read(spelling.split("|"))
    assert steps == STEPS
    assert f"taken as {reading}" in message and spelling.replace("|", ", ") in message


@pytest.mark.parametrize(
    "periods",
    [
        *(pd.period_range("2019-12-25", periods=5, freq=own) for own in ("Y", "Q", "M", "W", "D")),
        *(pd.date_range("2019-11-25", periods=5, freq=own) for own in ("YE", "QS", "ME", "W", "h")),
        pd.date_range("2020-02-01", periods=5, freq="MS", tz="Europe/Paris"),
        pd.Index([2019.75, 2020.0, 2020.25, 2020.5, 2020.75]),
        pd.Index([201911, 201912, 202001, 202002, 202003]),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_columns_that_are_not_text(periods):
    assert read(periods[STEPS]) == (STEPS, [])


def test_an_ordered_categorical_keeps_its_order():
    names = ["before", "during", "after"]
    column = pd.Series(pd.Categorical(names[::-1], names, ordered=True))
    assert order_periods(column)[0].tolist() == [2, 1, 0]


@pytest.mark.parametrize("labels", [["after", "before"], ["2019a", "2019b"], ["2019", "total"]])
def test_unread_periods_are_reported_with_their_order(labels):
    with pytest.warns(DataWarning, match=f"equally spaced, in the order {', '.join(labels)}"):
        periods = order_periods(pd.Series(labels[::-1]))[1]
    assert period_times(periods) is None


def test_a_footnote_in_some_rows_makes_no_new_period():
    with pytest.warns(DataWarning, match=r"'2023\*' as '2023'"):
        codes, periods = order_periods(pd.Series(["2023*", "2022", "2023"]))
    assert codes.tolist() == [1, 0, 1] and periods.tolist() == ["2022", "2023"]


@pytest.mark.parametrize(
    ("labels", "start", "end"),
    [
        (["4Q19", "1Q20"], "2019-10-01", "2020-03-31"),
        (["2010-2014", "2015-2019"], "2010-01-01", "2019-12-31"),
        (["before", "after"], "2001-01-01", "2002-12-31"),
    ],
)
def test_spans_cover_the_periods(labels, start, end):
    starts, ends = period_spans(labels)
    assert (starts[0], ends[-1]) == (pd.Timestamp(start), pd.Timestamp(f"{end} 23:59:59"))


@pytest.mark.parametrize("spelling", ["{month} {first}/{last}", "{month} FY{last}"])
@pytest.mark.parametrize(("start", "count"), [(4, 12), (4, 24), (7, 15), (10, 13), (9, 10)])
def test_months_of_fiscal_years_follow_the_calendar(spelling, start, count):
    labels = [
        spelling.format(month=f"{day:%b}", first=2019 + at // 12, last=20 + at // 12)
        for at, day in enumerate(pd.date_range(f"2019-{start}-01", periods=count, freq="MS"))
    ]
    with pytest.warns(DataWarning, match=f"in the order {labels[0]}, {labels[1]}"):
        periods = order_periods(pd.Series(sorted(labels)))[1]
    assert periods.tolist() == labels and period_times(periods).tolist() == list(range(count))


@pytest.mark.parametrize(
    "order",
    [
        "Q1, Q2, Q3, Q4",
        "Q4, Q1, Q2",
        "T1, T2, T4",
        "month 1, month 3, month 6, month 12",
        "Jan, Feb, Mar, Apr, May, Jun, Jul, Aug, Sep, Oct, Nov, Dec",
        "H28, H29, H30, R1, R2",
    ],
)
def test_an_order_that_the_labels_leave_open_is_said(order):
    labels = order.split(", ")
    for rows in (labels[::-1], labels[1:] + labels[:1]):
        with pytest.warns(DataWarning, match=f"in the order {order}[.]"):
            assert order_periods(pd.Series(rows))[1].tolist() == labels


def test_check_shows_the_order_of_the_periods(tmp_path):
    (tmp_path / "a.csv").write_text("id,t,y\na,W1,1\na,W52,2\nb,W1,3\nb,W52,5\n")
    said = " ".join(run(f"check {tmp_path}/a.csv --id id --time t").output.split())
    assert "first to last: W52, W1" in said and "in the order W52, W1" in said
