"""`geosae direct` and `geosae unit`, which start from survey records."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting, resampling
from geosae.errors import listing


def direct(
    reading: o.Table,
    response: Annotated[
        list[str],
        option(
            "A column to average; 0/1 gives a proportion. Repeatable.",
            "COL",
            None,
            "--response",
            "--responses",
        ),
    ],
    out: Annotated[Path, option("A .csv or .xlsx file, or a folder for direct.csv.", "PATH")],
    weight: Annotated[str | None, option("The survey weights.", "COL")] = None,
    strata: Annotated[str | None, option("The strata.", "COL")] = None,
    cluster: Annotated[str | None, option("The primary sampling units.", "COL")] = None,
    covariates: Annotated[
        Path | None,
        option("A table of areas to join by id. Areas without records are kept.", "FILE"),
    ] = None,
    covariates_id: Annotated[
        str | None, option("Its id column, if not named like --id.", "COL")
    ] = None,
    smooth: Annotated[
        bool,
        option(
            "Replace absent and unstable variances by a variance function.", None, None, "--smooth"
        ),
    ] = False,
    min_n: Annotated[
        float, option("With --smooth, variances of fewer units count as unstable.", "N")
    ] = 5,
    overwrite: o.Overwrite = False,
) -> None:
    """Compute direct estimates and their variances from survey records."""
    with reporting():
        import shlex

        import geosae as gs
        from geosae.cli.inputs import load_beside, load_table, with_covariates
        from geosae.io.columns import find_column
        from geosae.io.writing import check_targets, staged, write_table
        from geosae.modelling.tables import as_text

        file = out if out.suffix.lower() in (".csv", ".xlsx") else out / "direct.csv"
        inputs, id = [reading.table, covariates], reading.id
        check_targets([file], inputs, overwrite)
        data = load_table(reading, strata, cluster, records=True)
        table = gs.direct(data, response, area=id, weight=weight, strata=strata, cluster=cluster)
        if smooth:
            table = gs.smooth_variances(table, min_n=min_n)
            replaced = table.index[table.filter(regex="_smoothed$").any(axis=1)]
            print(f"Smoothed the variances of: {listing(replaced) or 'no area'}.\n")
        if covariates:
            known = load_beside(reading, covariates, covariates_id)
            table = with_covariates(table, known, covariates.name)
        table = table.reset_index()
        with staged(file.parent, inputs, overwrite) as scratch:
            write_table(table, scratch / file.name, "direct")
        name = find_column(table.columns, response[0])
        words = ["geosae", "fh", str(file), "--id", id, "--formula", f"{name} ~ x1 + x2"]
        words += ["--variance", f"{name}_var", "--out", "results"]
        print(f"{as_text(table.head(8))}\n\nWrote {len(table):,} areas to {file}.")
        print("Next:" if covariates else "Add the areas' covariates (--covariates FILE), then:")
        print(shlex.join(words))


def unit(
    reading: o.Table,
    formula: o.Formula,
    population: Annotated[Path, option("A table of each area's covariate means.", "FILE")],
    output: o.Publication,
    boundaries: o.Boundaries,
    resampled: o.Replicates,
    benchmark: o.Benchmark,
    population_id: Annotated[
        str | None, option("Its id column, if not named like --id.", "COL")
    ] = None,
    size: Annotated[str | None, option("Its column of population sizes.", "COL")] = None,
    method: Annotated[str, option("reml or ml.", "NAME", MODEL)] = "reml",
    mse: Annotated[
        str, option("analytic, prasad_rao, naive, bootstrap or none.", "NAME", MODEL)
    ] = "analytic",
    error_scale: Annotated[
        str | None, option("Known multipliers of the unit errors.", "COL", MODEL)
    ] = None,
) -> None:
    """Fit the unit-level nested-error model to survey records."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import benchmarked, load_areas, load_beside, load_table
        from geosae.cli.outputs import Destination, print_summary

        inputs = [reading.table, population, boundaries.areas, *(benchmark.targets or ())]
        destination = Destination(output, inputs, boundaries.areas is not None)
        data = load_table(reading, records=True)
        means = load_beside(reading, population, population_id, benchmark.groups)
        areas = load_areas(boundaries, means)
        with resampling(resampled) as replicates:
            fit = gs.nested_error(
                formula,
                data,
                area=reading.id,
                population=means,
                size=size,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                error_scale=error_scale,
                reliability=output.reliability,
                **replicates,
            )
        if benchmark.targets and not benchmark.sizes:
            benchmark = replace(benchmark, sizes=size)
        fit = benchmarked(fit, means, benchmark)
        print_summary(fit)
        destination.write(fit, areas, warnings)
