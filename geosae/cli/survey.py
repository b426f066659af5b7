"""`geosae direct` and `geosae unit`, which start from survey records."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import reporting, resampling
from geosae.errors import counted, listing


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
    fpc: Annotated[
        str | None,
        option(
            "Each stratum's number of clusters or units, or its sampled share.",
            "COL",
            None,
            "--fpc",
        ),
    ] = None,
    replicate_weights: Annotated[
        list[str] | None,
        option("What their columns' names start with; or repeat it for each.", "PREFIX"),
    ] = None,
    replicate_method: Annotated[str | None, option("jk1, fay, bootstrap or sdr.", "NAME")] = None,
    fay: Annotated[float, option("Fay's coefficient.", "RHO", None, "--fay")] = 0.5,
    replicate_scale: Annotated[
        list[float] | None, option("In place of the method's: one, or one for each replicate.", "C")
    ] = None,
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
        float, option("With --smooth, variances of fewer clusters or units count as unstable.", "N")
    ] = 5,
    overwrite: o.Overwrite = False,
) -> None:
    """Compute direct estimates and their variances from survey records."""
    with reporting():
        import shlex

        import geosae as gs
        from geosae.cli.tables import load_beside, load_records, with_covariates
        from geosae.io.files.staging import check_targets, staged
        from geosae.io.files.writing import write_table
        from geosae.io.keys.columns import find_column
        from geosae.results.tables import as_text

        file = out if out.suffix.lower() in (".csv", ".xlsx") else out / "direct.csv"
        inputs = [*reading.files, covariates]
        check_targets([file], inputs, overwrite)
        data, id = load_records(reading, strata, cluster)
        prefix = replicate_weights and len(replicate_weights) == 1
        table = gs.direct(
            data,
            response,
            area=id,
            weight=weight,
            strata=strata,
            cluster=cluster,
            fpc=fpc,
            replicate_weights=replicate_weights[0]
            if replicate_weights and prefix
            else replicate_weights or None,
            replicate_method=replicate_method,
            fay=fay,
            replicate_scale=replicate_scale or None,
        )
        for name in response:
            if blank := int(data[find_column(data.columns, name)].isna().sum()):
                print(f"Left out {counted(blank, 'record')} without {name}.")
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
        is_rate = table[name].dropna().between(0, 1).all()
        words = ["geosae", "bayes" if is_rate else "fh", str(file), "--id", id]
        words += ["--formula", f"{name} ~ x1 + x2", "--variance", f"{name}_var"]
        words += ["--n", f"{name}_n" if f"{name}_n" in table else "n"] if is_rate else []
        words += ["--out", "results"]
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
    questions: o.Questions,
    population_id: Annotated[
        str | None, option("Its id column, if not named like --id.", "COL")
    ] = None,
    size: Annotated[str | None, option("Its column of population sizes.", "COL")] = None,
    method: Annotated[str, option("reml or ml.", "NAME", MODEL)] = "reml",
    mse: Annotated[
        str, option("analytic, prasad_rao, naive, bootstrap or none.", "NAME", MODEL)
    ] = "analytic",
    weight: Annotated[str | None, option("The survey weights.", "COL", MODEL)] = None,
    error_scale: Annotated[
        str | None, option("Known multipliers of the unit errors.", "COL", MODEL)
    ] = None,
) -> None:
    """Fit the unit-level nested-error model to survey records."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import load_areas
        from geosae.cli.outputs import Destination, print_summary
        from geosae.cli.questions import FollowUp
        from geosae.cli.tables import load_beside, load_records

        inputs = [*reading.files, population, boundaries.areas, *(benchmark.targets or ())]
        destination = Destination(output, inputs, boundaries.areas is not None)
        data, id = load_records(reading)
        means = load_beside(
            reading, population, population_id, benchmark.groups, questions.aggregate
        )
        areas = load_areas(boundaries, means, () if population_id else reading.id)
        destination.rehearse(means, areas, 14)
        if size and not benchmark.sizes and (benchmark.targets or questions.aggregate):
            benchmark = replace(benchmark, sizes=size)
        follow_up = FollowUp(benchmark, questions, means, areas)
        with resampling(resampled) as replicates:
            fit = gs.nested_error(
                formula,
                data,
                area=id,
                population=means,
                size=size,
                weight=weight,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                error_scale=error_scale,
                reliability=output.reliability,
                **replicates,
            )
        fit = follow_up.benchmarked(fit)
        print_summary(fit)
        destination.write(fit, areas, warnings, follow_up.answers(fit))
