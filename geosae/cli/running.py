"""Running a command: warnings as plain lines, and errors without a traceback."""

import os
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from geosae.cli.options import Replicates
from geosae.errors import GeosaeError, GeosaeWarning, InputError, collect_warnings


@contextmanager
def reporting() -> Iterator[list[GeosaeWarning]]:
    """Yields the warnings so far. Bad input ends the command with exit code 2."""
    shown: set[str] = set()

    def show(message: Warning | str, *details: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), collect_warnings() as collected:
        warnings.simplefilter("always", GeosaeWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield collected
        except (GeosaeError, OSError, MemoryError) as error:
            print(f"Error: {str(error) or 'there is not enough memory.'}", file=sys.stderr)
            raise typer.Exit(2) from None


def command_line() -> str:
    """The command as it was typed, but for the user's home folder."""
    from geosae.io.files.writing import without_home

    words = (without_home(word.replace(f"{Path.cwd()}{os.sep}", "")) for word in sys.argv[1:])
    return shlex.join(["geosae", *words])


@contextmanager
def resampling(flags: Replicates) -> Iterator[dict[str, Any]]:
    """Send joblib's work to a Dask scheduler, if there is one. Yields a model's arguments."""
    address, arguments = flags.scheduler, {"replicates": flags.replicates, "seed": flags.seed}
    if address is None:
        yield arguments | {"n_jobs": flags.n_jobs}
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    from joblib import parallel_config

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client, parallel_config(backend="dask"):
        yield arguments | {"n_jobs": -1}
