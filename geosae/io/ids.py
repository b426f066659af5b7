"""Ids as text, and matching them between two sources."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from geosae.errors import IdWarning, InputError, counted, listing, warn
from geosae.linalg.blocks import Array

_INVISIBLE = "[\u200b\u200c\u200d\u200e\u200f\ufeff]"
_CODE = re.compile(r"\d+(?:[.,\-_/]\d+)*")
UNMATCHED_HINT = (
    ' fay_herriot and bayes can leave such rows out, with unmatched="drop" (--unmatched drop).'
)


def id_text(value: object) -> str:
    """One id as text; a whole number loses its '.0'. Missing gives ''."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_ids(values: Iterable[object]) -> pd.Index:
    """Ids as a text index, in the same order."""
    index = pd.Index(values if hasattr(values, "dtype") else list(values), tupleize_cols=False)
    if isinstance(index.dtype, pd.StringDtype):
        return index.fillna("").str.strip().astype("str")
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        return index.astype("str")
    codes, distinct = pd.factorize(index, use_na_sentinel=False)
    return pd.Index([id_text(value) for value in distinct], dtype="str", name=index.name)[codes]


def fold(text: str) -> str:
    """Text without its case, spacing and invisible marks."""
    if not text.isascii():
        text = re.sub(_INVISIBLE, "", unicodedata.normalize("NFKC", text)).replace("’", "'")
    return "".join(text.casefold().split())


def id_key(text: str) -> str:
    """What two spellings of one id have in common."""
    key = fold(text)
    return key[:-2] if key.endswith((".0", ",0")) and key[:-2].isdigit() else key


def require_present(ids: pd.Index, where: str) -> None:
    """Refuse blank ids."""
    blank = np.flatnonzero(ids == "")
    if len(blank):
        raise InputError(
            f"In {where}, the id is blank in data rows {listing(blank + 1)}. "
            "Fill it in, or remove these rows."
        )


def require_unique(ids: pd.Index, where: str, hint: str = "") -> None:
    """Refuse blank ids, and ids that occur twice, even if spelled in another case or spacing."""
    require_present(ids, where)
    plain = bool(ids.str.fullmatch("[0-9a-z_]+").all())
    # Spaces tell codes apart: '1 11' is not '11 1'.
    keys = ids if plain else pd.Index([id_key("_".join(text.split())) for text in ids.tolist()])
    if keys.has_duplicates:
        twice = ids[keys.duplicated(keep=False)].unique()
        raise InputError(
            f"In {where}, these ids are duplicated: {listing(twice)}. Each area needs exactly one "
            f"row.{hint}"
        )


def group_ids(values: Iterable[object], where: str) -> tuple[Array, pd.Index]:
    """For ids that repeat: each row's group, and the groups' ids in order of appearance."""
    raw = pd.Series(values)
    codes, distinct = pd.factorize(raw, use_na_sentinel=False)
    spellings = as_ids(distinct)
    if (spellings == "").any():
        require_present(spellings[codes], where)
    keys = pd.Index([id_key("_".join(text.split())) for text in spellings.tolist()])
    groups = pd.factorize(keys)[0]
    if not keys.has_duplicates:
        return codes, spellings.rename(None)
    # The commonest spelling names the group, whatever the order of the rows.
    usage = pd.DataFrame({"group": groups, "rare": -np.bincount(codes), "id": spellings})
    chosen = usage.sort_values(["group", "rare", "id"]).drop_duplicates("group")["id"]
    return groups[codes], pd.Index(chosen, dtype="str").rename(None)


def natural_order(texts: Iterable[str]) -> list[int]:
    """Positions that sort text as a person would: 'wave 2' before 'wave 10'."""
    keys = [
        (
            [
                int(part) if odd % 2 else part
                for odd, part in enumerate(re.split(r"(\d+)", fold(text)))
            ],
            text,
        )
        for text in texts
    ]
    return sorted(range(len(keys)), key=keys.__getitem__)


def match_ids(
    wanted: pd.Index, available: pd.Index, source: str, target: str, hint: str = ""
) -> Array:
    """The position in `available` of each wanted id. Both must be unique."""
    positions, candidates, recovered = find_ids(wanted, available)
    unknown = np.flatnonzero(positions < 0)
    if len(unknown):
        shown = [_explain(wanted[row], candidates.get(row, []), available) for row in unknown[:12]]
        more = f"\n  and {len(unknown) - 12:,} more" if len(unknown) > 12 else ""
        raise InputError(
            f"{counted(len(unknown), 'id')} of {source} cannot be matched in {target}:\n  "
            + "\n  ".join(shown)
            + f"{more}\nCorrect the ids, or choose id columns that hold the same codes or names."
            + hint
        )
    shared = pd.Index(positions).duplicated(keep=False)
    if shared.any():
        raise InputError(
            f"These ids of {source} are duplicates, as they name the same area of {target}: "
            f"{listing(wanted[shared])}."
        )
    if recovered:
        pairs = listing([f"{wanted[row]} = {available[positions[row]]}" for row in recovered], 6)
        warn(
            IdWarning,
            f"{counted(len(recovered), 'id')} of {source} matched {target} only after allowing "
            f"for dots or lost zeros: {pairs}. Each match is unique; store codes as text to avoid "
            "this.",
        )
    return positions


def find_ids(
    wanted: pd.Index, available: pd.Index
) -> tuple[Array, dict[int, list[str]], list[int]]:
    """Positions (-1 if none or several), the candidates where several, and the loose matches."""
    positions = np.array(available.get_indexer(wanted))
    pending = np.flatnonzero(positions < 0).tolist()
    candidates: dict[int, list[str]] = {}
    recovered: list[int] = []
    names, sought = (available.tolist(), wanted.tolist()) if pending else ([], [])
    for forms in (_same_spelling, _code_forms):
        if not pending:
            break
        holders = defaultdict(set)
        for position, name in enumerate(names):
            for form in forms(name, False):
                holders[form].add(position)
        for row in pending:
            found = sorted(set().union(*(holders[form] for form in forms(sought[row], True))))
            if len(found) == 1:
                positions[row] = found[0]
                recovered += [row] if forms is _code_forms else []
            elif found:
                candidates[row] = [names[position] for position in found]
        pending = [row for row in pending if positions[row] < 0 and row not in candidates]
    return positions, candidates, recovered


def _same_spelling(text: str, sought: bool) -> set[str]:
    return {id_key(text)}


def _code_forms(text: str, sought: bool) -> set[str]:
    """Forms that are equal when one code is the other without dots, or cut by a spreadsheet.

    A form names the side that was damaged. Two damaged codes never meet: '01.1' is not '1.10'.
    """
    key = id_key(text)
    if not _CODE.fullmatch(key):
        return set()
    mine, theirs = ("sought", "held") if sought else ("held", "sought")
    parts = re.split(r"\D", key)
    digits = "".join(parts)
    forms = {f"{mine} cut {'.'.join(parts)}", f"parts {'.'.join(parts)}"}
    if len(parts) == 1:
        forms |= {f"{mine} undotted {digits}", f"{theirs} cut {digits.lstrip('0') or '0'}"}
        # 3310 may have been 33.10, which a spreadsheet turns into 33.1.
        for dot in range(1, len(digits)):
            if digits[dot:].strip("0") and (digits[-1] == "0" or digits[0] == "0"):
                forms.add(f"{theirs} cut {_as_number(digits[:dot], digits[dot:])}")
    else:
        forms |= {f"{theirs} undotted {digits}", f"{theirs} undotted {digits.lstrip('0')}"}
        if len(parts) == 2:
            forms.add(f"{theirs} cut {_as_number(*parts)}")
    return forms


def _as_number(whole: str, fraction: str) -> str:
    return f"{whole.lstrip('0') or '0'}.{fraction.rstrip('0')}".rstrip(".")


def closest(text: str, options: Iterable[object], most: int = 3) -> list[str]:
    """The options that most resemble the text; those that contain it come first."""
    key = fold(text)
    folded = {fold(str(option)): str(option) for option in options}
    containing = [other for other in folded if len(other) > 2 and (key in other or other in key)]
    nearby = list(folded) if len(folded) < 5000 else [k for k in folded if k[:2] == key[:2]][:5000]
    similar = difflib.get_close_matches(key, nearby, most)
    best = dict.fromkeys(sorted(containing, key=lambda other: abs(len(other) - len(key))) + similar)
    return [folded[other] for other in best][:most]


def _explain(text: str, candidates: list[str], available: pd.Index) -> str:
    if candidates:
        return f"{text!r} is ambiguous: it could be {' or '.join(map(repr, candidates))}"
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
        return f"{text!r} is a code that a spreadsheet has rounded; save the column as text"
    near = closest(text, available.tolist())
    return f"{text!r} (closest: {', '.join(map(repr, near))})" if near else repr(text)
