"""Where a formula reads otherwise than people mean it. Columns appear here as their aliases."""

import re

from geosae.errors import DataWarning, InputError, advice, warn

# A column or a call, to a power. A formula would take that for the column alone.
_POWER = re.compile(
    r"(_column\d+_|\w+\([^()]*\)|\(\s*_column\d+_\s*\))\s*(?:\*\*|\^)\s*(-?[\d.]+|\([^()]*\))"
)
_MISTAKES = {
    r"(?<![\w.])\.(?![\w.])": "'.' is not supported. Name each covariate",
    r"(_column\d+_)\s*[*:]\s*\1": "a column times itself is the column alone. Write I(x**2)",
    r"(?<![\w.])\d[\d.]*\s*[*:/]|(?<!\*)[*:/]\s*\d": "arithmetic must stand in I(), like I(x / 2)",
}


def checked(right: str, text: str) -> str:
    """A right-hand side with its powers as they are meant. `text` is the user's formula."""
    outside = _outside_calls(right := with_powers(right))
    if "|" in outside:
        remedy = advice(" Use group= (--group).", " The model has its own for the areas.")
        raise InputError(f"In {text!r}, random effects are not written in the formula.{remedy}")
    for form, problem in _MISTAKES.items():
        if re.search(form, outside):
            raise InputError(f"In {text!r}, {problem}.")
    if re.search(r"/\s*_column", outside):
        warn(DataWarning, f"In {text!r}, a / b means a + a:b. For a ratio, write I(a / b).")
    return right


def _outside_calls(expression: str) -> str:
    """With blanks for all that stands between the brackets of a call."""
    opened: list[bool] = []
    letters = []
    for at, letter in enumerate(expression):
        if letter in ")}" and opened:
            opened.pop()
        letters.append(" " if any(opened) else letter)
        if letter in "({":
            opened.append(letter == "{" or bool(re.search(r"\w\s*$", expression[:at])))
    return "".join(letters)


def with_powers(expression: str) -> str:
    """x^2 and x**2 as the square that is meant."""
    outside = _outside_calls(expression)

    def as_power(found: re.Match[str]) -> str:
        return found[0] if outside[found.start()] == " " else f"I({found[1]}**{found[2]})"

    return _POWER.sub(as_power, expression).replace("^", "**")
