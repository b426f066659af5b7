"""The options as plain data, for a front that cannot import geosae, such as QGIS."""

from pathlib import Path
from typing import Any

from geosae.options.commands import COMMANDS
from geosae.options.declaring import COLUMN, REQUIRED, Declared

# The column options that name no column of the command's main table, and the table they name.
_COLUMN_OF = {
    "unit": dict.fromkeys(["population_id", "size", "sizes", "groups", "aggregate"], "population"),
    "ebp": dict.fromkeys(["size", "count", "sizes", "groups", "aggregate"], "census"),
    "poststratify": dict.fromkeys(
        ["size", "count", "group", "sizes", "groups", "aggregate"], "census"
    ),
    "direct": {"covariates_id": "covariates"},
}


def forms() -> dict[str, list[dict[str, Any]]]:
    """Each command's options, ready for JSON."""
    return {
        name: [_field(name, own) for own in command.options.values()]
        for name, command in COMMANDS.items()
    }


def _field(command: str, own: Declared) -> dict[str, Any]:
    default = None if own.default is REQUIRED else own.default
    if default is None and "none" in own.choices:
        default = "none"
    return {
        "name": own.name,
        "flags": own.flags,
        "kind": own.kind.name,
        "column_of": _column_of(command, own),
        "group": own.option.group,
        "title": own.option.title or own.option.help.removesuffix("."),
        "help": own.option.help,
        "required": own.default is REQUIRED,
        "default": str(default) if isinstance(default, Path) else default,
        "choices": own.choices,
        "many": own.option.many,
    }


def _column_of(command: str, own: Declared) -> str | None:
    """The option that gives the table in which a column is sought."""
    if own.kind != COLUMN:
        return None
    if own.name == "areas_id":
        return "areas"
    return _COLUMN_OF.get(command, {}).get(own.name, "table")
