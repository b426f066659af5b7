"""`geosae check`: how a table is read, and all that stands between it and a fit."""

from typing import Annotated

import typer

from geosae.cli import options as o
from geosae.cli.running import reporting


def check(
    reading: o.AnyTable,
    boundaries: o.Boundaries,
    time: Annotated[
        str | None, o.option("The period column, or a name for years across.", "COL")
    ] = None,
    formula: Annotated[
        list[str] | None, o.option("Look only at the columns of this formula.", "FORMULA")
    ] = None,
) -> None:
    """Show how a table is read, and all its problems at once. Nothing is fitted or written."""
    with reporting():
        from geosae.cli.inspection import Inspection

        inspection = Inspection(reading, boundaries, time, formula or [])
        print(inspection.report())
    if inspection.problems:
        raise typer.Exit(2)
