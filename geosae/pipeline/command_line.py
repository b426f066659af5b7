"""A job as a command, worded alike wherever its folder lies and however it was started."""

import os
from pathlib import Path

from geosae.errors import as_command
from geosae.io.files.writing import without_home
from geosae.options.declaring import SWITCH
from geosae.options.job import Job
from geosae.pipeline.inputs import Inputs


def command_line(job: Job, inputs: Inputs) -> str:
    """To be run in the folder that holds the inputs."""
    folder, words = _common_folder(inputs.read()), ["geosae", job.command.name]
    for name, value in job.each_value():
        own = job.command.options[name]
        if not own.option.in_job_file:
            continue
        if own.kind == SWITCH:
            if value != own.default:
                words.append(own.flags[0] if value else own.flags[-1])
            continue
        path = inputs.path_of(name, value)
        text = _shown(path, folder) if path else _as_text(value)
        words += [text] if own.option.positional else [own.flag, text]
    return as_command([*words, "--out", "results"])


def _as_text(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _common_folder(paths: list[Path]) -> Path | None:
    """None if the way from there to the files would give away the name of the home folder."""
    try:
        folder = Path(os.path.commonpath([_whole(path).parent for path in paths]))
    except ValueError:  # There are none, or they lie on different drives.
        return None
    shown = [without_home(str(_whole(path))) for path in paths]
    leads_home = any(text.startswith("~") for text in shown)
    return None if leads_home and not without_home(str(folder)).startswith("~") else folder


def _shown(path: Path, folder: Path | None) -> str:
    if folder is None:
        return without_home(_whole(path).as_posix())
    return _whole(path).relative_to(folder).as_posix()


def _whole(path: Path) -> Path:
    """Absolute and without '..', but with links as they were named."""
    return Path(os.path.abspath(path))  # noqa: PTH100
