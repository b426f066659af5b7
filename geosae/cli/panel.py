"""`geosae panel`."""

from typing import TYPE_CHECKING, Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting

if TYPE_CHECKING:
    import pandas as pd


def panel(
    reading: o.Table,
    formula: o.Formula,
    output: o.Output,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    time: Annotated[
        str | None, option("The period column. Without it the model is cross-sectional.", "COL")
    ] = None,
    model: Annotated[str, option("lag, error, durbin or none.", "NAME", MODEL)] = "lag",
    effects: Annotated[str, option("random, fixed, twoways or pooled.", "NAME", MODEL)] = "random",
    incomplete: Annotated[
        str, option("error, or drop the areas that lack a period or a value.", "RULE", MODEL)
    ] = "error",
    standardize: o.Standardize = True,
) -> None:
    """Fit a spatial panel model to a table with a row per area and period."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import build_weights, load_areas, load_table
        from geosae.cli.outputs import Destination, print_summary

        inputs = [reading.table, boundaries.areas, neighbours.weights]
        destination = Destination(output, inputs, boundaries.areas is not None)
        data = load_table(reading, time)
        areas = load_areas(boundaries, data)
        fit = gs.spatial_panel(
            formula,
            _with_numeric_years(data, time),
            area=reading.id,
            time=time,
            w=build_weights(neighbours, areas),
            model=model,
            effects=effects,
            standardize=standardize,
            incomplete=incomplete,
        )
        print_summary(fit)
        destination.write(fit, areas, warnings)


def _with_numeric_years(data: "pd.DataFrame", time: str | None) -> "pd.DataFrame":
    """Periods are read as text, so 2020.10 is not 2020.1; whole numbers may serve as a trend."""
    from geosae.io.columns import find_column

    if time is not None:
        column = find_column(data.columns, time)
        if data[column].str.fullmatch(r"-?\d{1,15}").all():
            data[column] = data[column].astype(int)
    return data
