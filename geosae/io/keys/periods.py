"""Periods in the order a person would put them, and the time between them."""

import re

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, InputError, listing, warn
from geosae.io.keys.ids import as_ids, fold, group_ids, id_text, natural_order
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


_YEAR_LAST = re.compile(r"([qsh]|tw|triwulan|semester) ?[\divx]+\W+\d\d|(0?[1-9]|1[0-2])/\d\d")
_SHORT_YEAR = re.compile(r"(?<!\d)\d\d(?!\d)")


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
        codes, distinct = pd.factorize(column, sort=True)
        periods = pd.Index(distinct)
        if not pd.api.types.is_numeric_dtype(periods):
            return codes, periods
    else:
        codes, periods = group_ids(column, "the period column")
    keys = _calendar(periods, doubts=True)
    order = (
        natural_order(period_labels(periods))
        if keys is None
        else sorted(range(len(keys)), key=keys.__getitem__)
    )
    return np.argsort(order)[codes], periods[order]


def period_times(periods: pd.Index) -> Array | None:
    """Ordered periods as whole numbers of steps, so that a skipped one is a gap; None if unknown.

    The step is the largest that fits them all: a year, two years, a quarter, six months.
    """
    keys = _calendar(periods, doubts=False)
    if keys is None or not keys[0]:
        return None
    parts = np.array(keys, dtype=float)
    if (np.diff(parts[:, 0]) > 0).all() and parts.shape[1] < 3 and not _has_seasons(parts):
        times = parts[:, 0]
    elif parts.shape[1] == 2 and 1 <= parts[:, 1].min() <= parts[:, 1].max() <= 12:
        times = parts[:, 0] * _seasons(periods, parts[:, 1].max()) + parts[:, 1]
    elif parts.shape[1] == 3 and (np.diff(months := 12 * parts[:, 0] + parts[:, 1]) > 0).all():
        times = months
    elif parts.shape[1] == 3 and parts[:, 0].min() > 1000:
        days = pd.to_datetime(
            pd.DataFrame(parts, columns=["year", "month", "day"]), errors="coerce"
        )
        times = (days - days[0]).dt.days.to_numpy(float)
    else:
        return None
    times = times - times[0]
    if (times % 1).any():
        times = times / np.diff(times).min()
    if not (np.abs(times - times.round()) < 0.02).all() or (np.diff(times) <= 0).any():
        return None
    steps = times.round().astype(np.int64)
    return steps // max(int(np.gcd.reduce(steps)), 1)


def period_labels(periods: pd.Index) -> list[str]:
    """Periods as short text: a date at midnight has no time of day."""
    return (
        periods.astype("str") if isinstance(periods, pd.DatetimeIndex) else as_ids(periods)
    ).tolist()


def find_period(labels: list[str], period: object) -> int:
    """The position of a period among those with these labels."""
    text = fold(id_text(period).removesuffix(" 00:00:00"))
    if text not in map(fold, labels):
        raise InputError(f"{period!r} is not among the periods: {listing(labels, 30)}.")
    return list(map(fold, labels)).index(text)


def period_spans(labels: list[str]) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Each period's first and last second. Those off the calendar stand for years from 2001."""
    periods = pd.Index(labels, dtype="str")
    parts = np.array(_calendar(periods, doubts=False) or [(0,)], dtype=float)
    dates, months = np.ones((len(labels), 3)), 12
    dates[:, 0] = 2001 + np.arange(len(labels))
    if parts.size and 1000 < parts[:, 0].min() <= parts[:, 0].max() < 2200:
        dates[:, 0] = parts[:, 0]
        if parts.shape[1] == 3:
            dates = parts
        elif _has_seasons(parts):
            months = 12 // _seasons(periods, parts[:, 1].max())
            dates[:, 1] = (parts[:, 1] - 1) * months + 1
    frame = pd.DataFrame(dates.astype(int), columns=["year", "month", "day"])
    starts = pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"))
    if starts.hasnans or not (starts[1:] > starts[:-1]).all():
        return period_spans([f"period {at}" for at in range(len(labels))])
    last = starts[-1] + pd.DateOffset(months=months)
    return starts, starts[1:].append(pd.DatetimeIndex([last])) - pd.Timedelta(seconds=1)


def _calendar(periods: pd.Index, doubts: bool) -> list[tuple[float, ...]] | None:
    """Each period as numbers that sort it, the year first. With `doubts`, guesses get a warning."""
    texts = [text.removesuffix(" 00:00:00") for text in period_labels(periods)]
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])|(19|20)\d\d[1-4]", text) for text in texts):
        return [(int(text[:4]), int(text[4:])) for text in texts]
    if pd.api.types.is_numeric_dtype(periods) or all(
        re.fullmatch(r"-?\d+", text) for text in texts
    ):
        values = np.array(texts, dtype=float) if periods.dtype != bool else periods.to_numpy(float)
        years = _with_centuries(values)
        if doubts and (years.argsort() != values.argsort()).any():
            warn(
                DataWarning,
                f"The periods were taken as two-digit years, from {texts[years.argmin()]} to "
                f"{texts[years.argmax()]}. Write the years in full to be sure.",
            )
        return [(year,) for year in years.tolist()]
    dates = [
        re.fullmatch(r"(\d\d?)[-/. ](\d\d?)[-/. ](\d{4}|\d\d)(?: [\d:]+)?", text) for text in texts
    ]
    if all(dates):
        parts = np.array([[int(part) for part in date.groups()] for date in dates if date])
        return _dates(parts, texts[0] if doubts else None)
    keys = [_calendar_key(text) for text in texts]
    if len(set(keys)) < len(keys) or len({len(key) for key in keys}) > 1 or not keys[0]:
        return None
    if all(_SHORT_YEAR.search(text.lower()) for text in texts):
        years = _with_centuries(np.array([key[0] for key in keys]))
        return [(year, *key[1:]) for year, key in zip(years.tolist(), keys)]
    return list(keys)


def _with_centuries(years: Array) -> Array:
    """Two-digit years start after their longest gap, which puts 99 before 00."""
    distinct = np.unique(years)
    if len(distinct) < 2 or distinct[0] < 0 or distinct[-1] > 99 or (distinct % 1).any():
        return years
    gaps = np.diff(distinct, prepend=distinct[-1] - 100)
    return years + np.where(years < distinct[gaps.argmax()], 2000, 1900)


def _dates(parts: Array, example: str | None) -> list[tuple[float, ...]]:
    first, second, year = parts.T
    year = _with_centuries(year)
    # The first of each month is far likelier than the first few days of January.
    month_first = second.max() > 12 or (first.max() <= 12 and (second == 1).all())
    differ = (np.lexsort((first, second, year)) != np.lexsort((second, first, year))).any()
    if example and first.max() <= 12 and not month_first and differ:
        warn(
            DataWarning,
            f"Dates such as {example!r} could be day/month or month/day, and were ordered as "
            "day/month. Write them as 2020-12-31 to be sure.",
        )
    return list(zip(year, first, second) if month_first else zip(year, second, first))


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
    if not years and numbers and (months or _YEAR_LAST.fullmatch(text.lower())):
        years = [numbers.pop()]
    return (*years, *months, *(number for number in numbers if number < 1000))


def _has_seasons(parts: Array) -> bool:
    """Whether a second number is a part of the year, and not the 20 of '2019/20'."""
    if parts.shape[1] < 2 or (parts[:, 1] % 100 == (parts[:, 0] + 1) % 100).all():
        return False
    return bool(np.ptp(parts[:, 1]))


def _seasons(periods: pd.Index, largest: float) -> int:
    """How many parts the year has."""
    text = period_labels(periods)[0].lower()
    if re.search(r"sem|(?<![a-z])[sh] ?\d", text) and largest <= 2:
        return 2
    quarters = re.search(r"quar|kuar|triw|trim|(?<![a-z])(q|tw?|k) ?[\di]|^\d{5}$", text)
    return 4 if quarters and largest <= 4 else 12
