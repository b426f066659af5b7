"""`geosae fh`."""

from typing import Annotated, Any

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting, resampling
from geosae.errors import InputError


def fh(
    reading: o.Table,
    formula: Annotated[
        list[str], option("Such as 'y ~ x1 + x2'. Repeat for each response.", "FORMULA")
    ],
    output: o.Publication,
    errors: o.Errors,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    resampled: o.Replicates,
    benchmark: o.Benchmark,
    covariance: Annotated[
        list[str] | None, option("The sampling covariance of two responses.", "Y1:Y2:COL", o.ERRORS)
    ] = None,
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
) -> None:
    """Fit a Fay-Herriot model to direct estimates.

    It is spatial with --areas, and multivariate with several formulas.
    """
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import benchmarked, build_weights, load_areas, load_table
        from geosae.cli.outputs import Destination, print_summary
        from geosae.modelling.tables import as_text

        inputs = [reading.table, boundaries.areas, neighbours.weights, *(benchmark.targets or ())]
        destination = Destination(output, inputs, boundaries.areas is not None)
        data = load_table(reading, benchmark.groups)
        areas = load_areas(boundaries, data)
        model: dict[str, Any] = errors.arguments() | {
            "covariance": _pairs(covariance or []),
            "w": build_weights(neighbours, areas),
            "standardize": standardize,
            "area_covariance": area_covariance,
            "transform": None if transform == "none" else transform,
            "effect_scale": effect_scale,
        }
        if select:
            selection = gs.select_covariates(formula, data, criterion=select, **model)
            print(f"Covariate selection\n{as_text(selection.steps)}\n")
            formula = list(selection.formula)
        with resampling(resampled) as replicates:
            fit = gs.fay_herriot(
                formula,
                data,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                area_variance=area_variance or None,
                reliability=output.reliability,
                **replicates,
                **model,
            )
        fit = benchmarked(fit, data, benchmark)
        print_summary(fit)
        destination.write(fit, areas, warnings)


def _pairs(covariances: list[str]) -> dict[tuple[str, str], str]:
    parts = [text.split(":", 2) for text in covariances]
    if any(len(part) != 3 for part in parts):
        raise InputError("--covariance must be two responses and a column, such as y1:y2:cov12.")
    return {(first, second): column for first, second, column in parts}
