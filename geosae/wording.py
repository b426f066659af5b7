"""Words and number formats, in English or Indonesian.

Any folder of the package may bring a text.toml (phrases) and a verdicts.toml (checks in words).
"""

import tomllib
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple

from geosae.errors import check_choice

LANGUAGES = ("en", "id")


class Phrase(NamedTuple):
    """A sentence that is yet to be put in a language: its key in a text.toml, and its figures."""

    key: str
    values: dict[str, Any] = {}


class Language(Formatter):
    """Looks up phrases and writes numbers as readers of one language expect them."""

    def __init__(self, code: str) -> None:
        check_choice("lang", code, LANGUAGES)
        self.code, self.words = code, gathered("text.toml")[code]
        self.decimal = "," if code == "id" else "."
        self._marks = str.maketrans(",.", ".,") if code == "id" else {}

    def say(self, key: str, /, **values: object) -> str:
        return self.format(self.words[key], **values)

    def format_field(self, value: Any, form: str) -> str:
        if isinstance(value, Phrase):
            return self.say(value.key, **value.values)
        return format(value, form) if isinstance(value, str) else self.number(value, form or ",")

    def column(self, name: str) -> str:
        return self.words["columns"].get(name, name)

    def meaning(self, column: Any) -> str:
        """What a described column holds."""
        if column.details and column.phrase:
            return self.say(column.phrase, **column.details)
        return str(self.words["meanings"].get(column.label, column.label))

    def localise(self, text: str) -> str:
        """A phrase, or a number that was written the English way."""
        return self.words.get(text) or text.translate(self._marks)

    def number(self, value: float, form: str = ",") -> str:
        return format(value, form).translate(self._marks)

    def numbers(self, values: Any, form: str) -> list[str]:
        return ["" if value != value else self.number(value, form) for value in values.tolist()]

    def title(self, english: str) -> str:
        """A model's title, part by part. Longer parts match first."""
        rest, found = english.lower(), []
        for word in sorted(self.words["titles"], key=len, reverse=True):
            if word in rest:
                rest = rest.replace(word, "")
                found.append(self.words["titles"][word])
        return " ".join(translation for _, translation in sorted(found)) or english

    def warning(self, warning: Warning) -> str:
        return f"{self.words['warnings'].get(type(warning).__name__, '')} {warning}".strip()


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


@cache
def gathered(name: str) -> dict[str, Any]:
    """All the package's files of this name, as one table."""
    whole: dict[str, Any] = {}
    for file in sorted(Path(__file__).parent.glob(f"*/{name}")):
        _merge(whole, tomllib.loads(file.read_text("utf-8")))
    return whole


def _merge(whole: dict[str, Any], part: dict[str, Any]) -> None:
    for key, value in part.items():
        if isinstance(value, dict):
            _merge(whole.setdefault(key, {}), value)
        else:
            whole[key] = value
