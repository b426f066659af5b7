"""Rows that are no areas: totals, and a province's or country's own row."""

import re

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, advice, listing, warn
from geosae.io.keys.ids import find_ids
from geosae.io.keys.publishers import listed, pattern
from geosae.linalg.blocks import Array

_MOST_AREAS, _LARGEST_SHARE = 100_000, 0.25
_TOTAL = rf"{pattern('total')} ?:?"
TOTAL_OR_REGION = f"{_TOTAL}|{pattern('whole')}|{pattern('country')}"


def total_rows(table: pd.DataFrame, ids: pd.Index) -> Array:
    """The rows called Total or the like: by their id or, if that is blank, in another column."""
    called, named = f"(?i){_TOTAL}", f"(?i){TOTAL_OR_REGION}"
    found, blank = np.array(ids.str.fullmatch(called)), np.flatnonzero(ids == "")
    for _, column in table.iloc[blank].items() if 0 < len(blank) <= 100 else ():
        found[blank] |= column.astype("str").str.fullmatch(named).to_numpy(bool)
    return found & (not found.all())


def without_totals(table: pd.DataFrame, name: str, mapped: pd.Index | None = None) -> pd.DataFrame:
    """Of a table that is indexed by area. An id among those `mapped` is an area."""
    codes, ids = pd.factorize(table.index)
    found = np.bincount(codes, total_rows(table, table.index)) > 0
    if 5 <= (~found).sum() <= _MOST_AREAS:
        absent = np.zeros(len(ids), dtype=bool)
        if mapped is not None:
            absent = find_ids(ids, mapped)[0] < 0
            # While the map has areas to spare, a stray id is more likely a misspelling.
            absent &= (~absent).sum() == len(mapped)
        rest = ~found[codes]
        found[~found] = _wholes(table[rest], ids[~found], absent[~found])
    if mapped is not None and found.any():
        found[found] = find_ids(ids[found], mapped)[0] < 0
    if not found.any():
        return table
    names = listing(repr(area) if area else "one without an id" for area in ids[found])
    warn(
        DataWarning,
        f"In {name}, these rows are totals or whole regions, not areas, and were left out: "
        f"{names}." + advice(' If it is an area, set totals="keep" (--totals keep).'),
    )
    return table[~found[codes]]


def _wholes(table: pd.DataFrame, ids: pd.Index, off_the_map: Array) -> Array:
    """By their names or codes, or by figures that only the whole can have."""
    by_area = table.set_axis(ids.get_indexer(table.index))
    texts = by_area.select_dtypes(["str", "object"]).groupby(level=0).first().astype("str")
    names = [
        pd.Series(ids),
        *(column for _, column in texts.items() if column.nunique() > 0.9 * len(ids)),
    ]

    def called(kind: str) -> Array:
        return np.any(
            [name.str.fullmatch(f"(?i){pattern(kind)}").to_numpy(bool) for name in names], axis=0
        )

    def rare(rows: Array) -> Array:
        return rows & (rows.mean() <= _LARGEST_SHARE)

    ends = np.isin(np.arange(len(ids)), [0, len(ids) - 1])
    found = rare(called("whole") | _begins_others(ids)) | (
        called("country") & (ends | rare(called("whole")).any())
    )
    parents = rare(_round_codes(ids))
    capitals = np.any(
        [rare(name.str.fullmatch("[A-Z .]{4,}").to_numpy(bool)) for name in names], axis=0
    )
    found |= parents & (capitals | off_the_map)
    figures = by_area.select_dtypes("number").iloc[:, :200].groupby(level=0).mean()
    for row in np.flatnonzero((ends | parents) & ~found)[:100]:
        parts = ~found & ~parents & (np.arange(len(ids)) != row)
        if parents[row]:
            parts &= ids.str.startswith(ids[row][:2])
        hinted = bool(parents[row] or off_the_map[row] or capitals[row])
        found[row] = parts.sum() >= 3 and _sums_up(figures.iloc[row], figures[parts], hinted)
    if (parents & ~found).any():
        warn(
            DataWarning,
            f"By its code, {listing(ids[parents & ~found])} may be a whole province, but its "
            "figures "
            "do not show that, so it is taken as an area. If it is none, remove its row.",
        )
    return found


def _begins_others(ids: pd.Index) -> Array:
    """Such as 33 among 3301 and 3302, or ZZ1 among ZZ11 and ZZ12."""
    lengths = ids.str.len().to_numpy()
    short = lengths < lengths.max()
    if (
        not short.any()
        or short.mean() > _LARGEST_SHARE
        or not ids[~short].str.fullmatch(r"[A-Z]*\d[A-Z\d.]*").all()
    ):
        return np.zeros(len(ids), dtype=bool)
    # Counting numbers pass through 9 on their way to 10.
    if ids[short].str.fullmatch(r"\D*9+").any() and not ids.str.fullmatch(r"\d\d|\d{4,}").all():
        return np.zeros(len(ids), dtype=bool)
    short &= (lengths + 1 < lengths.max()) | ids.str.match("[A-Z]{2}")  # not a lost leading zero
    starts = {
        length: ids[lengths == lengths.max()].str[:length]
        for length in set(lengths[short].tolist())
    }
    parents = np.array(
        [is_short and (starts[len(area)] == area).sum() > 1 for area, is_short in zip(ids, short)]
    )
    covered = np.any(
        [
            np.zeros((lengths == lengths.max()).sum(), bool),
            *(own.isin(ids[parents]) for own in starts.values()),
        ],
        axis=0,
    )
    return parents & covered.all()


def _round_codes(ids: pd.Index) -> Array:
    """Such as 3300 among 3301 and 3302."""
    if not ids.str.fullmatch(r"\d\d\.?\d{2,3}").all() or ids.str.endswith("99").any():
        return np.zeros(len(ids), dtype=bool)
    return np.asarray(ids.str.fullmatch(r"\d[1-9]\.?0+"))


def _sums_up(row: pd.Series, parts: pd.DataFrame, hinted: bool) -> bool:
    """Whether each figure is the parts' sum, near their mean, or an error below all of theirs."""
    known = row.notna() & (parts.std() > 0)
    row, parts = row[known], parts.loc[:, known]
    words = [set(re.findall(r"[a-z]+", str(name).lower())) for name in row.index]
    is_error = np.array([bool(own & set(listed("error_words"))) for own in words], dtype=bool)
    summed = (
        ((row / parts.sum() - 1).abs() < 0.005) & (parts.min() >= 0) & (parts.max() < 0.9 * row)
    )
    precise = is_error & (row > 0) & (row < parts.min() * (0.85 if hinted else 0.7))
    gaps = (row - parts.mean()).abs() / parts.std()
    if summed.any():
        return bool((summed | is_error | row.between(parts.min(), parts.max())).all())
    if precise.any():
        return bool((~is_error).any() and (gaps[~is_error] < (1.5 if hinted else 0.5)).all())
    return hinted and not is_error.any() and len(gaps) > 0 and bool((gaps < 0.25).all())
