"""The options as plain data, for a front that cannot import geosae, such as QGIS."""

from pathlib import Path
from typing import Any

from geosae.options.commands import COMMANDS
from geosae.options.declaring import REQUIRED, Declared


def forms() -> dict[str, list[dict[str, Any]]]:
    """Each command's options, ready for JSON."""
    return {
        name: [_field(own) for own in command.options.values()]
        for name, command in COMMANDS.items()
    }


def _field(own: Declared) -> dict[str, Any]:
    default = None if own.default is REQUIRED else own.default
    if default is None and "none" in own.choices:
        default = "none"
    return {
        "name": own.name,
        "flags": own.flags,
        "kind": own.kind.name,
        "group": own.option.group,
        "title": own.option.title or own.option.help.removesuffix("."),
        "help": own.option.help,
        "required": own.default is REQUIRED,
        "default": str(default) if isinstance(default, Path) else default,
        "choices": own.choices,
        "many": own.option.many,
    }
