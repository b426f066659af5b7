"""`geosae bayes`."""

from typing import Annotated

from geosae.cli import options as o
from geosae.cli.options import ERRORS, MODEL, option
from geosae.cli.running import reporting


def bayes(
    reading: o.Table,
    formula: o.Formula,
    output: o.Publication,
    errors: o.Errors,
    rows: o.Rows,
    boundaries: o.Boundaries,
    neighbours: o.Weights,
    benchmark: o.Benchmark,
    questions: o.Questions,
    family: Annotated[str, option("binomial, poisson or normal.", "NAME", MODEL)] = "binomial",
    trials: Annotated[
        str | None, option("For binomial counts, what they are out of.", "COL", MODEL)
    ] = None,
    exposure: Annotated[
        str | None, option("For Poisson counts, the people or years at risk.", "COL", MODEL)
    ] = None,
    n: Annotated[
        str | None,
        option("For a survey's rates, the sample size or a multiple of it.", "COL", ERRORS, "--n"),
    ] = None,
    method: Annotated[str, option("hierarchical or empirical.", "NAME", MODEL)] = "hierarchical",
    prior_scale: Annotated[
        float, option("Of the prior on each effect's standard deviation.", "S", MODEL)
    ] = 2,
    seed: o.Seed = 0,
) -> None:
    """Fit a Bayesian area-level model to rates or counts. It is spatial with --areas."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.area_level import prepare

        job = prepare(reading, rows, errors, boundaries, neighbours, benchmark, questions, output)
        fit = gs.bayes(
            formula,
            job.data,
            family=family,
            trials=trials,
            exposure=exposure,
            n=n,
            method=method,
            prior_scale=prior_scale,
            seed=seed,
            reliability=output.reliability,
            **job.arguments,
        )
        job.finish(fit, warnings)
