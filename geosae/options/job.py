"""A job: a command and the options that were given for it, from whichever front."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from geosae.errors import InputError, listing
from geosae.options.commands import COMMANDS, Command
from geosae.options.declaring import REQUIRED, Declared, Group, declared, flag_of
from geosae.options.steps import CONTIGUITY


@dataclass(frozen=True)
class JobFile:
    """The file that a job was read from."""

    path: Path
    text: str
    digests: Mapping[Path, str]  # the SHA-256 that each input had


@dataclass(frozen=True)
class Job:
    """`given` has the types of the options' kinds. Its paths lead from the working folder.

    A job from a `file` may be anybody's, so its formulas are held to mathematics.
    """

    command: Command
    given: Mapping[str, Any]
    file: JobFile | None = None

    def __post_init__(self) -> None:
        options = self.command.options
        given = {
            name: _chosen(own, self.given[name]) if own.choices else self.given[name]
            for name, own in options.items()
            if name in self.given
        }
        object.__setattr__(self, "given", given)

    def __getitem__(self, name: str) -> Any:
        """An option's value or its default, as Python takes it; None if the command lacks it."""
        own = self.command.options.get(name)
        if own is None:
            return None
        value = self.given.get(name, None if own.default is REQUIRED else own.default)
        return None if value == "none" and None in own.option.choices else value

    def part(self, group: type[Group]) -> Group:
        """One group of the pipeline's options. Those that the command lacks have their defaults."""
        names = [own.name for own in fields(group)]  # type: ignore[arg-type]
        return group(**{name: self[name] for name in names if name in self.command.options})

    def arguments(self, function: type) -> dict[str, Any]:
        """Those of the given options that this function's dataclass declares."""
        arguments = {name: self[name] for name in declared(function) if name in self.given}
        return arguments | {"n_jobs": -1} if self["scheduler"] else arguments

    def each_value(self) -> Iterator[tuple[str, Any]]:
        """Each given option with its value, or with each of its values in turn."""
        for name, value in self.given.items():
            for one in value if self.command.options[name].option.many else [value]:
                yield name, one

    def useless_flags(self) -> set[str]:
        """Those that no message should advise: the command lacks them, or they change nothing."""
        flags = {flag for other in COMMANDS.values() for flag in other.flags} - self.command.flags
        flags |= {flag_of(rule) for rule in ("incomplete", "unmatched") if self[rule] == "drop"}
        if (self["weights"] or self["neighbours"] or "queen").lower() not in CONTIGUITY:
            flags |= {"--islands", "--tolerance"}
        elif self["islands"] == "nearest":
            flags.add("--islands")
        return flags

    def locate(self, text: str) -> Path:
        """Where a value leads if it names a file."""
        return (
            Path(text).expanduser() if self.file is None else located(text, self.file.path.parent)
        )


def located(text: str, folder: Path) -> Path:
    """A path of a job file in `folder`, which may have been written on any system."""
    if "\0" in text:
        raise InputError(f"{text!r} is no path.")
    path = folder / Path(text).expanduser()
    if not path.exists():
        path = folder / Path(text.replace("\\", "/")).expanduser()
    short = Path(os.path.normpath(path))
    # After a link, '..' leads elsewhere than it reads.
    return short if short.resolve() == path.resolve() else path


def _chosen(own: Declared, value: Any) -> Any:
    """Several choices may stand in one value, between commas."""
    if own.option.many:
        return [_choice(own, name.strip()) for text in value for name in text.split(",")]
    return _choice(own, value)


def _choice(own: Declared, text: str) -> str:
    if text.lower() in ("none", "") and "none" in own.choices:
        return "none"
    if text not in own.choices:
        near = get_close_matches(text.lower(), own.choices, 1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(
            f"{own.name} {text!r} is not known.{hint} Choose one of "
            f"{listing(map(repr, own.choices))}."
        )
    return text
