"""Periods in the order a person would put them."""

import re

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, warn
from geosae.io.ids import as_ids, group_ids, natural_order
from geosae.linalg.blocks import Array

# English and Indonesian.
_MONTHS = (
    "january januari|february februari pebruari|march maret|april|may mei|june juni|july juli|"
    "august agustus agt ags|september sept|october oktober|november nopember|december desember"
)
_WORDS = {
    form: number
    for number, names in enumerate(_MONTHS.split("|"), start=1)
    for name in names.split()
    for form in (name, name[:3])
}
_ROMAN = {
    name: number
    for number, name in enumerate(
        ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"], start=1
    )
}


def order_periods(column: pd.Series) -> tuple[Array, pd.Index]:
    """Each row's position among the periods, and the periods from first to last."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        column = column.astype(column.cat.categories.dtype)
    if not pd.api.types.is_string_dtype(column.dtype) or pd.api.types.infer_dtype(column) in (
        "date",
        "datetime",
        "integer",
        "floating",
    ):
        codes, periods = pd.factorize(column, sort=True)
        return codes, pd.Index(periods)
    codes, periods = group_ids(column, "the period column")
    order = _text_order(periods.tolist())
    return np.argsort(order)[codes], periods[order]


def period_labels(periods: pd.Index) -> list[str]:
    """Periods as short text: a date at midnight has no time of day."""
    return (
        periods.astype("str") if isinstance(periods, pd.DatetimeIndex) else as_ids(periods)
    ).tolist()


def _text_order(texts: list[str]) -> list[int]:
    if all(re.fullmatch(r"-?\d+", text) for text in texts):
        return np.argsort([int(text) for text in texts]).tolist()
    dates = [
        re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?: [\d:]+)?", text) for text in texts
    ]
    if all(dates):
        return _date_order(
            np.array([[int(part) for part in date.groups()] for date in dates if date]), texts
        )
    keys = [_calendar_key(text) for text in texts]
    if len(set(keys)) == len(keys) and len({len(key) for key in keys}) == 1:
        return sorted(range(len(keys)), key=keys.__getitem__)
    return natural_order(texts)


def _date_order(parts: Array, texts: list[str]) -> list[int]:
    first, second, year = parts.T
    day_first, month_first = np.lexsort((first, second, year)), np.lexsort((second, first, year))
    if second.max() > 12:
        return month_first.tolist()
    if first.max() <= 12 and (day_first != month_first).any():
        warn(
            DataWarning,
            f"Dates such as {texts[0]!r} could be day/month or month/day, and were ordered as "
            "day/month. Write them as 2020-12-31 to be sure.",
        )
    return day_first.tolist()


def _calendar_key(text: str) -> tuple[int, ...]:
    """Year, month, then any other number: 'Q3 2019', 'Maret 2020', 'Jan-20', 'Triwulan IV'."""
    tokens = re.findall(r"\d+|[a-z]+", text.lower())
    months = [_WORDS[token] for token in tokens if token in _WORDS]
    numbers = [
        int(token) if token.isdigit() else _ROMAN[token]
        for token in tokens
        if token.isdigit() or token in _ROMAN
    ]
    years = [number for number in numbers if number >= 1000]
    if not years and numbers and (months or re.fullmatch(r"[qsh]\d\W+\d\d", text.lower())):
        years = [numbers.pop()]
    return (*years, *months, *(number for number in numbers if number < 1000))
