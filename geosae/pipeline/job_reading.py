"""A job from its file, which people may have edited or mailed."""

import difflib
import json
import math
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from geosae.errors import InputError, listing
from geosae.io.files.archives import PathLike, existing_file
from geosae.io.tables.delimited import read_text
from geosae.options.commands import COMMANDS, Command
from geosae.options.declaring import FILE, REQUIRED, TEXT, TEXT_OR_FILE, Declared
from geosae.options.job import Job, JobFile, located

Locate = Callable[[str, Path], Path]  # where a path leads from the job's folder

JOB_FILE, JOB_FORMAT = "job.toml", 1
_OWN_KEYS = ("format", "command", "sha256")
_LARGEST_BYTES = 2**24
_TYPE_NAMES = {
    str: "text in quotes",
    Path: "a path in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}
_PATH_ADVICE = "Write paths with /, or between single quotes."
_SLIPS = {
    r'"[^"\n]*\\': _PATH_ADVICE,
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    "[“”‘’]": "Use straight quotes, not a word processor's curly ones.",
}


def read_job(
    path: PathLike, out: PathLike | None, overwrite: bool, locate: Locate = located
) -> Job:
    """Where it writes, and whether over earlier results, is for whoever runs it to say."""
    file = existing_file(path)
    file = existing_file(file / JOB_FILE) if file.is_dir() else file
    if not file.is_file() or file.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{file} is no job file. A fit writes its own as {JOB_FILE}.")
    text = read_text(file, None)
    try:
        entries = tomllib.loads(text)
        command = _command(entries)
        given = given_options(command, entries, file.parent, locate)
        own_folder = _own_folder(given.get("out", "."), file.parent, locate)
        given |= {"out": own_folder if out is None else Path(out), "overwrite": overwrite}
        return Job(command, given, JobFile(file, text, _digests(entries, file.parent, locate)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "".join(f" {own}" for sign, own in _SLIPS.items() if re.search(sign, text))
        raise InputError(f"{file.name} is not valid TOML: {error}.{hint}") from error
    except InputError as error:
        raise InputError(f"In {file.name}, {error}") from error


def _command(entries: dict[str, Any]) -> Command:
    version = entries.get("format", JOB_FORMAT)
    if type(version) is not int or version != JOB_FORMAT:
        raise InputError(
            f"format = {_shown(version)} is not known. This geosae reads format = {JOB_FORMAT}; "
            "a later format needs a later geosae."
        )
    names = [command.name for command in COMMANDS.values() if command.fits]
    if "command" not in entries:
        near = difflib.get_close_matches("command", entries, 1, 0.7)
        hint = f" Is {near[0]!r} meant to be it?" if near else ""
        raise InputError(f"the key 'command' is missing. It is one of {listing(names)}.{hint}")
    name = entries["command"]
    if name not in names:
        raise InputError(
            f"command = {_shown(name)} is none that fits a model.{_nearest(str(name), names)} "
            f"They are {listing(names)}."
        )
    return COMMANDS[name]


def given_options(
    command: Command, entries: dict[str, Any], folder: Path, locate: Locate
) -> dict[str, Any]:
    """The `entries` with the types of their options."""
    spellings = {
        spelling: own
        for own in command.options.values()
        for spelling in (own.name, *own.option.also)
    }
    given: dict[str, Any] = {}
    for key, value in entries.items():
        if key in _OWN_KEYS:
            continue
        own = spellings.get(key.replace("-", "_"))
        if own is None:
            raise InputError(_unknown_key(key, command))
        if own.name in given:
            raise InputError(f"{own.name} is given twice, once as {key}.")
        if not own.option.in_job_file and own.name != "out":
            raise InputError(
                f"{key} is not allowed. A job file says what is computed, and neither on which "
                "machine nor over which files. Remove that line."
            )
        if value != []:
            given[own.name] = _value(own, key, value, lambda text: locate(text, folder))
    required = (own.name for own in command.options.values() if own.default is REQUIRED)
    if missing := [name for name in required if name not in (*given, "out")]:
        raise InputError(f"the command {command.name} needs a value of {listing(missing)}.")
    return given


def _unknown_key(key: str, command: Command) -> str:
    keys = [name for name, own in command.options.items() if own.option.in_job_file]
    message = f"the command {command.name} has no key {key!r}."
    if hint := _nearest(key.lower().strip("-").replace("-", "_"), [*keys, *_OWN_KEYS]):
        return message + hint
    return f"{message} Its keys are: {listing(keys, len(keys))}."


def _nearest(word: str, options: list[str]) -> str:
    near = difflib.get_close_matches(word, options, 1, 0.5)
    return f" Did you mean {near[0]!r}?" if near else ""


def _value(own: Declared, key: str, value: Any, locate: Callable[[str], Path]) -> Any:
    """An option that may be repeated takes one value or a list."""
    if not own.option.many:
        return _one_value(own, key, value, locate)
    values = value if isinstance(value, list) else [value]
    return [_one_value(own, key, one, locate) for one in values]


def _one_value(own: Declared, key: str, value: Any, locate: Callable[[str], Path]) -> Any:
    wanted, found = own.kind.type, type(value)
    if found is str and own.kind == FILE:
        if re.search(r"[\b\t\n\f\r]", value):  # In "data\new.csv", TOML reads a line break.
            raise InputError(f"{key} = {_shown(value)} is no path. {_PATH_ADVICE}")
        return locate(value)
    if found is wanted or (found is str and wanted is Path):
        return value
    if found is int and wanted is float:
        return float(value)
    if found in (int, float) and own.kind in (TEXT, TEXT_OR_FILE):  # such as line = 450
        return str(value)
    mended = _mended(value, wanted)
    hint = "" if mended is None else f" Did you mean {key} = {_shown(mended)}?"
    if own.choices:
        hint = f" Choose one of {listing(map(_shown, own.choices))}."
    raise InputError(f"{key} must be {_TYPE_NAMES[wanted]}, not {_shown(value)}.{hint}")


def _mended(value: Any, wanted: type) -> Any:
    """The nearest value of the right type, if there is one."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, list | dict) or (isinstance(value, bool) and wanted is not bool):
        return None
    if wanted is bool:
        words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        return words.get(str(value).lower())
    if wanted in (int, float):
        with suppress(TypeError, ValueError):
            number = float(value)
            return round(number) if wanted is int and math.isfinite(number) else number
        return None
    return str(value)


def _shown(value: Any) -> str:
    """Much as TOML writes it."""
    return json.dumps(value, ensure_ascii=False, default=str)


def _own_folder(out: str, folder: Path, locate: Locate) -> Path:
    target = locate(out, folder)
    if not target.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"out = {_shown(out)} leads out of the job's own folder. Remove that line, and name "
            "the folder with out= (--out)."
        )
    return target


def _digests(entries: dict[str, Any], folder: Path, locate: Locate) -> dict[Path, str]:
    listed = entries.get("sha256", [])
    is_sound = isinstance(listed, list) and all(
        isinstance(entry, dict)
        and set(entry) == {"file", "digest"}
        and all(isinstance(text, str) for text in entry.values())
        for entry in listed
    )
    if not is_sound:
        raise InputError('sha256 must be a list of {file = "…", digest = "…"}. It may be left out.')
    return {locate(entry["file"], folder): entry["digest"].lower() for entry in listed}
