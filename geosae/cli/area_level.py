"""`geosae fh`."""

from typing import Annotated, Any

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import cluster, reporting
from geosae.errors import InputError


def fh(
    table: o.Table,
    id: o.Id,
    formula: Annotated[
        list[str], option("Such as 'y ~ x1 + x2'. Repeat for each response.", "FORMULA")
    ],
    out: o.Out,
    se: Annotated[
        list[str] | None, option("The standard error column of each formula.", "COL")
    ] = None,
    variance: Annotated[list[str] | None, option("Or its sampling variance column.", "COL")] = None,
    covariance: Annotated[
        list[str] | None, option("The sampling covariance of two responses.", "Y1:Y2:COL")
    ] = None,
    areas: o.Areas = None,
    areas_id: o.AreasId = None,
    layer: o.LayerName = None,
    crs: o.Crs = None,
    weights: o.Weights = None,
    tolerance: o.Tolerance = 0,
    islands: o.Islands = "keep",
    power: o.Power = 0,
    standardize: o.Standardize = True,
    transform: Annotated[
        str | None, option("log, or logit for rates from 0 to 1.", "NAME", MODEL)
    ] = None,
    method: Annotated[
        str, option("reml, ml, moment, fh or adjusted_reml.", "NAME", MODEL)
    ] = "reml",
    mse: Annotated[
        str, option("analytic, prasad_rao, naive, jackknife, bootstrap or none.", "NAME", MODEL)
    ] = "analytic",
    area_covariance: Annotated[
        str, option("diagonal or unstructured.", "NAME", MODEL)
    ] = "diagonal",
    area_variance: Annotated[
        list[float] | None, option("A known area variance for each formula.", "A", MODEL)
    ] = None,
    effect_scale: Annotated[
        str | None, option("Known multipliers of the area effects.", "COL", MODEL)
    ] = None,
    select: Annotated[
        str | None, option("Choose covariates stepwise by aic or bic.", "NAME", MODEL)
    ] = None,
    replicates: o.Replicates = 200,
    seed: o.Seed = 0,
    n_jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    targets: o.Targets = None,
    sizes: o.Sizes = None,
    groups: o.Groups = None,
    benchmark_method: o.BenchmarkMethod = "ratio",
    overwrite: o.Overwrite = False,
    export: o.Export = None,
    lang: o.Lang = "en",
    unit: o.Unit = None,
    reliability: o.Reliability = "bps",
    blank_unreliable: o.Blank = False,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Fit a Fay-Herriot model to direct estimates.

    It is spatial with --areas, and multivariate with several formulas.
    """
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import benchmarked, build_weights, load_areas
        from geosae.cli.outputs import Destination, print_summary
        from geosae.modelling.tables import as_text

        inputs = [table, areas, weights, *(targets or ())]
        destination = Destination(
            out, inputs, areas is not None, overwrite, export, lang, unit, blank_unreliable
        )
        data = gs.read_table(
            table,
            id,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            text=[groups] if groups else [],
        )
        boundaries = load_areas(areas, areas_id, data.index.to_series(), layer, crs)
        model: dict[str, Any] = {
            "variance": variance or None,
            "se": se or None,
            "covariance": _pairs(covariance or []),
            "w": build_weights(weights, boundaries, tolerance, islands, power),
            "standardize": standardize,
            "area_covariance": area_covariance,
            "transform": None if transform == "none" else transform,
            "effect_scale": effect_scale,
        }
        if select:
            selection = gs.select_covariates(formula, data, criterion=select, **model)
            print(f"Covariate selection\n{as_text(selection.steps)}\n")
            formula = list(selection.formula)
        with cluster(scheduler, n_jobs) as jobs:
            fit = gs.fay_herriot(
                formula,
                data,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                area_variance=area_variance or None,
                replicates=replicates,
                seed=seed,
                n_jobs=jobs,
                reliability=reliability,
                **model,
            )
        fit = benchmarked(fit, data, targets, sizes, groups, benchmark_method)
        print_summary(fit)
        destination.write(fit, boundaries, warnings)


def _pairs(covariances: list[str]) -> dict[tuple[str, str], str]:
    parts = [text.split(":", 2) for text in covariances]
    if any(len(part) != 3 for part in parts):
        raise InputError("--covariance must be two responses and a column, such as y1:y2:cov12.")
    return {(first, second): column for first, second, column in parts}
