"""`geosae panel`."""

from typing import TYPE_CHECKING, Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting

if TYPE_CHECKING:
    import pandas as pd


def panel(
    table: o.Table,
    id: o.Id,
    formula: o.Formula,
    out: o.Out,
    time: Annotated[
        str | None, option("The period column. Without it the model is cross-sectional.", "COL")
    ] = None,
    model: Annotated[str, option("lag, error, durbin or none.", "NAME", MODEL)] = "lag",
    effects: Annotated[str, option("random, fixed, twoways or pooled.", "NAME", MODEL)] = "random",
    incomplete: Annotated[
        str, option("error, or drop the areas that lack a period or a value.", "RULE", MODEL)
    ] = "error",
    areas: o.Areas = None,
    areas_id: o.AreasId = None,
    layer: o.LayerName = None,
    crs: o.Crs = None,
    weights: o.Weights = None,
    tolerance: o.Tolerance = 0,
    islands: o.Islands = "keep",
    power: o.Power = 0,
    standardize: o.Standardize = True,
    overwrite: o.Overwrite = False,
    export: o.Export = None,
    lang: o.Lang = "en",
    unit: o.Unit = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Fit a spatial panel model to a table with a row per area and period."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import build_weights, load_areas
        from geosae.cli.outputs import Destination, print_summary

        destination = Destination(
            out, [table, areas, weights], areas is not None, overwrite, export, lang, unit
        )
        data = gs.read_table(
            table, id, sheet=sheet, decimal=decimal, encoding=encoding, text=[time] if time else []
        )
        boundaries = load_areas(areas, areas_id, data.index.to_series(), layer, crs)
        w = build_weights(weights, boundaries, tolerance, islands, power)
        fit = gs.spatial_panel(
            formula,
            _with_numeric_years(data, time),
            area=id,
            time=time,
            w=w,
            model=model,
            effects=effects,
            standardize=standardize,
            incomplete=incomplete,
        )
        print_summary(fit)
        destination.write(fit, boundaries, warnings)


def _with_numeric_years(data: "pd.DataFrame", time: str | None) -> "pd.DataFrame":
    """Periods are read as text, so 2020.10 is not 2020.1; whole numbers may serve as a trend."""
    from geosae.io.columns import find_column

    if time is not None:
        column = find_column(data.columns, time)
        if data[column].str.fullmatch(r"-?\d{1,15}").all():
            data[column] = data[column].astype(int)
    return data
