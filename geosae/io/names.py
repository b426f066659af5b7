"""Area names that travel with codes, and the check that both sides agree on them."""

import re

import numpy as np
import pandas as pd

from geosae.errors import IdWarning, counted, listing, warn
from geosae.io.ids import fold

_NAME_HEADER = re.compile(
    r"name|nama|^nm|wadm|namobj|district|kab|kec|desa|wilayah|county|regency|village|^adm\d_",
    re.IGNORECASE,
)
_RANK = re.compile(r"^(?:(kota)(?: adm\w*\.?)?|(kab)(?:upaten|\.)?|kec(?:amatan|\.)?|desa)[ .]+")


def name_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The text columns that could hold the areas' names: words, and mostly distinct."""
    chosen = [
        position
        for position, (_, column) in enumerate(table.items())
        if pd.api.types.is_string_dtype(column.dtype)
        and column.head(200).map(lambda cell: isinstance(cell, str) and _is_word(cell)).mean() > 0.5
        and column.astype("str").nunique() > len(column) / 3
    ]
    return pd.DataFrame(table.iloc[:, chosen]).astype("str")


def display_names(areas: pd.DataFrame) -> list[str]:
    """What to call each area: its id if that is a word, else its name where there is one."""
    ids = [str(area) for area in areas.index.tolist()]
    if np.mean([_is_word(area) for area in ids[:200]]) > 0.5:
        return ids
    names = name_columns(areas)
    headed = [column for column in names if _NAME_HEADER.search(str(column))]
    if not headed:
        return ids
    best = names[max(headed, key=lambda column: names[column].nunique())]
    return [name if isinstance(name, str) else area for name, area in zip(best.tolist(), ids)]


def check_names(table: pd.DataFrame, boundaries: pd.DataFrame) -> None:
    """Warn where rows matched by code carry different names. Both hold name columns, row by row."""
    if table.empty or boundaries.empty:
        return
    sides = [
        {header: [_parse(name) for name in column.tolist()] for header, column in side.items()}
        for side in (table, boundaries)
    ]
    pairs = []
    for left, ours in sides[0].items():
        for right, theirs in sides[1].items():
            shared = len({name for _, name in ours if name} & {name for _, name in theirs})
            headed = all(_NAME_HEADER.search(str(header)) for header in (left, right))
            if headed or shared > len(ours) / 3:
                pairs.append((shared, str(left), str(right), left, right))
    if not pairs:
        return
    *_, left, right = max(pairs)
    differing = [
        f"{table.index[row]} is {table[left].iloc[row]!r} in the table "
        f"and {boundaries[right].iloc[row]!r} on the map"
        for row, (ours, theirs) in enumerate(zip(sides[0][left], sides[1][right]))
        if any(one and other and one != other for one, other in zip(ours, theirs))
    ]
    if differing:
        warn(
            IdWarning,
            f"The codes match but the names do not for {counted(len(differing), 'area')}: "
            f"{listing(differing, 6, '; ')}. Two agencies may give one code to different areas; "
            "check that both files use the same code list.",
        )


def _is_word(text: str) -> bool:
    return sum(map(str.isalpha, text)) > len(text) / 2


def _parse(name: object) -> tuple[str, str]:
    """A name's rank (city or regency, if it says) and the name proper."""
    text = name.casefold().strip() if isinstance(name, str) else ""
    prefix = _RANK.match(text)
    rank = (prefix[1] or prefix[2] or "") if prefix else ""
    return rank, re.sub(r"\W", "", fold(text[prefix.end() if prefix else 0 :]))
