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
    rows: o.Rows,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    resampled: o.Replicates,
    benchmark: o.Benchmark,
    questions: o.Questions,
    covariance: Annotated[
        list[str] | None, option("The sampling covariance of two responses.", "Y1:Y2:COL", o.ERRORS)
    ] = None,
    standardize: o.Standardize = True,
    sampling_autocorrelation: Annotated[
        float, option("Of an area's sampling errors, one period apart.", "R", o.ERRORS)
    ] = 0,
    transform: Annotated[
        str | None, option("log or logit. For rates, geosae bayes is better.", "NAME", MODEL)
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
        from geosae.cli.area_level import prepare
        from geosae.results.tables import as_text

        job = prepare(
            reading,
            rows,
            errors,
            boundaries,
            neighbours,
            benchmark,
            questions,
            output,
            len(formula),
        )
        model: dict[str, Any] = job.arguments | {
            "covariance": _pairs(covariance or [], list(job.data.columns)),
            "standardize": standardize,
            "sampling_autocorrelation": sampling_autocorrelation,
            "area_covariance": area_covariance,
            "transform": None if transform == "none" else transform,
            "effect_scale": effect_scale,
        }
        if select:
            selection = gs.select_covariates(formula, job.data, criterion=select, **model)
            print(f"Covariate selection\n{as_text(selection.steps)}\n")
            formula = list(selection.formula)
        with resampling(resampled) as replicates:
            fit = gs.fay_herriot(
                formula,
                job.data,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                area_variance=area_variance or None,
                reliability=output.reliability,
                **replicates,
                **model,
            )
        job.finish(fit, warnings)


def _pairs(covariances: list[str], columns: list[str]) -> dict[tuple[str, str], str]:
    parts = [o.split_names(text, columns, 3) for text in covariances]
    if any(len(part) != 3 for part in parts):
        raise InputError("--covariance must be two responses and a column, such as y1:y2:cov12.")
    return {(first, second): column for first, second, column in parts}
