"""Ids as text, and matching them between two sources."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from geosae.errors import IdWarning, InputError, advice, counted, listing, warn
from geosae.io.keys.publishers import pattern
from geosae.linalg.blocks import Array

_INVISIBLE = "[\u200b\u200c\u200d\u200e\u200f\ufeff]"
_CODE = re.compile(r"\d+(?:[.,\-_/]\d+)*")
_MOST_GUESSES = 200


def id_text(value: object) -> str:
    """One id as text; a whole number loses its '.0'. Missing gives ''."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value == value.to_integral():
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value)


def as_ids(values: Iterable[object]) -> pd.Index:
    """Ids as a text index, in the same order."""
    index = pd.Index(values if hasattr(values, "dtype") else list(values), tupleize_cols=False)
    if isinstance(index.dtype, pd.StringDtype):
        return index.fillna("").str.strip().astype("str")
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        whole = pa.array(index.to_numpy(f"{index.dtype.kind}8"))  # Quicker than pandas' cast.
        return pd.Index(whole.cast(pa.large_string()).to_pandas(), "str", name=index.name)
    if index.dtype == np.float32:  # As a double, 33.01 would be 33.0099983.
        index = pd.Index(index.to_numpy().astype(str).astype(float), name=index.name)
    codes, distinct = pd.factorize(index, use_na_sentinel=False)
    return pd.Index([id_text(value) for value in distinct], dtype="str", name=index.name)[codes]


def fold(text: str) -> str:
    """Text without its case, spacing and invisible marks."""
    if not text.isascii():
        text = re.sub(_INVISIBLE, "", unicodedata.normalize("NFKC", text)).replace("’", "'")
    return "".join(text.casefold().split()).rstrip("\0")


def id_key(text: str) -> str:
    """What two spellings of one id have in common."""
    key = fold(text)
    return key[:-2] if key.endswith((".0", ",0")) and key[:-2].isdigit() else key


def _spaced_keys(ids: pd.Index) -> pd.Index:
    """Keys in which spaces tell codes apart: '1 11' is not '11 1'."""
    if ids.str.fullmatch("[0-9a-z_]+").all():
        return ids
    return pd.Index([id_key("_".join(text.split())) for text in ids.tolist()])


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
    keys = _spaced_keys(ids)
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
    groups, keys = pd.factorize(_spaced_keys(spellings))
    if len(keys) == len(spellings):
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


def unmatched_hint() -> str:
    return advice(' To leave such areas out, use unmatched="drop" (--unmatched drop).')


def match_ids(
    wanted: pd.Index,
    available: pd.Index,
    source: str,
    target: str,
    hint: str = "",
    by_name: Callable[[], dict[int, tuple[int, str]]] = dict,
) -> Array:
    """The position in `available` of each wanted id. Both must be unique.

    For an error's guesses, `by_name` gives each row's position by its name, and that name.
    """
    positions, candidates, recovered = find_ids(wanted, available)
    unknown = np.flatnonzero(positions < 0)
    if len(unknown):
        problem = _unmatched(wanted, available, positions, candidates, by_name())
        raise InputError(
            f"{counted(len(unknown), 'id')} of {source} cannot be matched in "
            f"{target}:{problem}{hint}"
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
            f"for prefixes, words such as Kab., dots or lost zeros: {pairs}. Each match is unique.",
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
    free = set(range(len(names))) - set(positions.tolist())
    for row, found in _by_rank(sought, names, pending).items():
        found = [position for position in found if position in free] or found
        if len(found) == 1:
            positions[row] = found[0]
            recovered.append(row)
        else:
            candidates[row] = [names[position] for position in found]
    return positions, candidates, recovered


def split_rank(text: str) -> tuple[str, str]:
    """An area's rank ("city", "other" or ''), and its name without the word for that."""
    name = re.sub(r" \d\)$", "", " ".join(text.casefold().split()))  # a footnote
    for part in (name, name.partition(", ")[0]):  # Such as "Clay County, Iowa".
        for rank, words in (("other", pattern("rank")), ("city", pattern("city"))):
            if (bare := re.sub(words, "", part, count=1)) != part and bare:
                return rank, re.sub(r"\W", "", fold(bare))
    return "", re.sub(r"\W", "", fold(name))


def _split_ranks(texts: list[str]) -> list[tuple[str, str]]:
    """`split_rank`, also for a list such as '08. Magelang' and '71. Magelang'.

    BPS numbers its cities from 71. A list that counts through 70 says nothing by that.
    """
    numbered = [re.fullmatch(r"\[?(\d{1,4})[].)]* +([^\W\d].+)", text) for text in texts]
    if 2 * sum(map(bool, numbered)) <= len(texts):
        return [split_rank(text) for text in texts]
    counting = any(found[1].endswith("70") for found in numbered if found)
    split = []
    for text, found in zip(texts, numbered):
        rank, name = split_rank(found[2] if found else text)
        is_city = found and not counting and re.fullmatch(r"(\d\d)?7\d", found[1])
        split.append((rank or ("city" if is_city else ""), name))
    return split


def _by_rank(sought: list[str], held: list[str], rows: list[int]) -> dict[int, list[int]]:
    """Matches without the words for rank. In a list that marks its cities, the rest are not."""
    if not any(letter.isalpha() for row in rows for letter in sought[row]):
        return {}
    sides = [_split_ranks(sought), _split_ranks(held)]
    ours, theirs = ("other" * any(rank == "city" for rank, _ in side) for side in sides)
    if not ours and len(sought) < len(held):
        # Where only cities are marked, a plain name may be of a regency that is not listed.
        ours = theirs * all(rank != "other" for rank, _ in sides[1])
    holders = defaultdict(list)
    for position, (rank, name) in enumerate(sides[1]):
        holders[name].append((position, rank))
    found = {}
    for row in rows:
        rank, name = sides[0][row]
        same = holders[name]
        # Beside "Kabupaten Tegal", a plain "Tegal" is the city.
        plain = "city" if any(other == "other" for _, other in same) else theirs
        fitting = [at for at, other in same if len({rank or ours, other or plain} - {""}) < 2]
        if fitting and not name.isdigit():
            found[row] = fitting
    return found


def _same_spelling(text: str, sought: bool) -> set[str]:
    return {id_key(text)}


def _code_forms(text: str, sought: bool) -> set[str]:
    """Forms that are equal when one code is the other without dots, or cut by a spreadsheet.

    A form names the side that was damaged. Two damaged codes never meet: '01.1' is not '1.10'.
    """
    if named := re.match(r"[\[(]?(\d\d\.?\d\d[\d.]*?)[\]).]?[ -]+[^\W\d]{2}", text):
        text = named[1]  # A code before its name, such as [3301] Cilacap.
    key = id_key(re.sub(f"^{pattern('prefix')}", "", text))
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


def _unmatched(
    wanted: pd.Index,
    available: pd.Index,
    positions: Array,
    candidates: dict[int, list[str]],
    named: dict[int, tuple[int, str]],
) -> str:
    """What is known of each id, and the best guesses as a file for --recode."""
    unknown, lines, guesses = np.flatnonzero(positions < 0).tolist(), [], {}
    free = available.delete(positions[positions >= 0]).tolist()
    for count, row in enumerate(unknown[:_MOST_GUESSES]):
        text, (place, name) = wanted[row], named.get(row, (-1, ""))
        if name and available[place] in free:
            guesses[text] = available[place]
            line = f"{text} = {guesses[text]} {name}: the names agree"
        elif row in candidates:
            joint = " or " if _CODE.fullmatch(text) else ", "
            line = f"{text!r} is ambiguous: it could be {joint.join(map(repr, candidates[row]))}"
        elif re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
            line = f"{text!r} is a code that a spreadsheet has rounded; save the column as text"
        else:
            # A code that looks like another is no likelier to be it.
            is_word = sum(map(str.isalpha, text)) > len(text) / 2
            near = closest(text, available.tolist()) if count < 12 and not name else []
            line = f"{text!r} (closest: {', '.join(map(repr, near))})" if near else repr(text)
            if is_word and (
                likely := [other for other in closest(text, free) if _may_be(text, other)]
            ):
                guesses[text] = likely[0]
        lines.append(line)
    more = [f"and {len(unknown) - 12:,} more"] * (len(unknown) > 12)
    problem = "\n  ".join(["", *lines[:12], *more])
    if guesses:
        pairs = pd.DataFrame({"old": guesses.keys(), "new": guesses.values()})
        table = pairs.to_csv(index=False, lineterminator="\n")
        heading = advice(
            "Check these guesses, save them as a .csv file, and give it to --recode:",
            "The likeliest are:",
        )
        problem += f"\n{heading}\n{table}"
    return problem + "\nCorrect the ids, or choose id columns that hold the same codes or names."


def _may_be(one: str, other: str) -> bool:
    """Not if one is a city and the other a regency."""
    return (split_rank(one)[0] == "city") == (split_rank(other)[0] == "city")
