"""The `geosae` command. Its modules import the numerical libraries only when a command runs."""

import atexit
import gc
import io
import sys

import typer

from geosae.cli import bayes, check, demo, ebp, fh, panel, qgis, survey, tools, zonal
from geosae.cli.options import with_groups
from geosae.version import __version__

app = typer.Typer(
    help="Small area estimation and spatial panel models on district maps. Start with: geosae demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    check.check,
    tools.weights,
    survey.direct,
    fh.fh,
    bayes.bayes,
    survey.unit,
    ebp.ebp,
    panel.panel,
    zonal.zonal,
    qgis.qgis,
):
    app.command()(with_groups(command))
app.command("map")(with_groups(tools.redraw))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"geosae {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page has no ρ.
    atexit.register(gc.freeze)  # Spares the last collections their walk through every library.
    app(prog_name="geosae")
