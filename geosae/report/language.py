"""The report's words and number formats, in English or Indonesian."""

import tomllib
from pathlib import Path
from typing import Any

from geosae.errors import check_choice
from geosae.linalg.blocks import Array

LANGUAGES = ("en", "id")


class Language:
    """Looks up phrases and writes numbers as readers of one language expect them."""

    def __init__(self, code: str) -> None:
        check_choice("lang", code, LANGUAGES)
        self.code = code
        self.words: dict[str, Any] = tomllib.loads(
            Path(__file__).with_name("text.toml").read_text("utf-8")
        )[code]
        self.decimal = "," if code == "id" else "."
        self._marks = str.maketrans(",.", ".,") if code == "id" else {}

    def say(self, key: str, **values: object) -> str:
        return self.words[key].format(**values)

    def column(self, name: str) -> str:
        return self.words["columns"].get(name, name)

    def localise(self, text: str) -> str:
        """A phrase, or a number that was written the English way."""
        return self.words.get(text) or text.translate(self._marks)

    def number(self, value: float, form: str = ",") -> str:
        return format(value, form).translate(self._marks)

    def numbers(self, values: Array, form: str) -> list[str]:
        return ["" if value != value else self.number(value, form) for value in values.tolist()]

    def title(self, english: str) -> str:
        rest, parts = english.lower(), []
        for word, translation in self.words["titles"].items():
            if word in rest:
                rest = rest.replace(word, "")
                parts.append(translation)
        return " ".join(parts) or english

    def warning(self, warning: Warning) -> str:
        return f"{self.words['warnings'].get(type(warning).__name__, '')} {warning}".strip()
