"""`geosae panel`."""

from typing import Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting


def panel(
    reading: o.Table,
    formula: o.Formula,
    output: o.Output,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    time: Annotated[
        str | None, option("The period column. Without it the model is cross-sectional.", "COL")
    ] = None,
    model: Annotated[str, option("lag, error, durbin, sarar or none.", "NAME", MODEL)] = "lag",
    effects: Annotated[
        str, option("random, random_twoways, fixed, twoways or pooled.", "NAME", MODEL)
    ] = "random",
    incomplete: Annotated[
        str,
        option("error; drop the areas with holes; or predict missing responses.", "RULE", MODEL),
    ] = "error",
    bias_corrected: Annotated[
        bool, option("With twoways, remove the bias in rho.", None, MODEL, "--bias-corrected")
    ] = False,
    island_intercept: Annotated[
        bool,
        option(
            "Give the islands of a lag model their own intercept.",
            None,
            MODEL,
            "--island-intercept",
        ),
    ] = False,
    standardize: o.Standardize = True,
) -> None:
    """Fit a spatial panel model to a table with a row per area and period."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import build_weights, load_mapped
        from geosae.cli.outputs import Destination, print_summary
        from geosae.io.keys.columns import column_or_index

        inputs = [*reading.files, boundaries.areas, neighbours.weights]
        destination = Destination(output, inputs, boundaries.areas is not None)
        data, areas = load_mapped(reading, boundaries, output.outline, time=time)
        periods = 1 if time is None else column_or_index(data, time).nunique()
        destination.rehearse(
            data, areas, (3 + 2 * (incomplete == "predict")) * periods, whole=incomplete != "drop"
        )
        fit = gs.spatial_panel(
            formula,
            data,
            area=str(data.index.name),
            time=time,
            w=build_weights(neighbours, areas),
            model=model,
            effects=effects,
            standardize=standardize,
            incomplete=incomplete,
            bias_corrected=bias_corrected,
            island_intercept=island_intercept,
        )
        print_summary(fit)
        destination.write(fit, areas, warnings)
