"""The files that a job reads."""

from pathlib import Path

from geosae.options.declaring import FILE, TEXT_OR_FILE
from geosae.options.job import Job
from geosae.pipeline.digests import Digests


class Inputs:
    """Some options take either a word or a file, and only reading shows which a value is."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._found: dict[str, Path] = {}
        self._digests = Digests(job["out"] or Path())

    def file(self, text: str) -> Path | None:
        """The file that such a value names, if there is one. It then counts as an input."""
        path = self._job.locate(text)
        try:
            exists = bool(text) and path.exists()
        except OSError:  # It is too long for a file's name.
            exists = False
        if exists:
            self._found[text] = path
        return path if exists else None

    def path_of(self, name: str, value: object) -> Path | None:
        """The input that one value of an option stands for."""
        kind = self._job.command.options[name].kind
        if kind == FILE:
            return Path(str(value)).expanduser()
        return self._found.get(str(value)) if kind == TEXT_OR_FILE else None

    def read(self) -> list[Path]:
        """Those known to be inputs."""
        found = (self.path_of(name, value) for name, value in self._job.each_value())
        return list(dict.fromkeys(path for path in found if path is not None))

    def possible(self) -> list[Path]:
        """With all that may yet turn out to be one."""
        options = self._job.command.options
        return self.read() + [
            self._job.locate(value)
            for name, value in self._job.each_value()
            if options[name].kind == TEXT_OR_FILE
        ]

    def digests(self) -> dict[Path, str]:
        """The SHA-256 of each file that was read."""
        return {file: own for path in self.read() for file, own in self._digests.of(path).items()}

    def warn_of_changes(self) -> None:
        """Against the digests in the job's file."""
        if self._job.file is not None:
            self._digests.warn_of_changes(self.possible(), dict(self._job.file.digests))
