"""`geosae direct` and `geosae unit`, which start from survey records."""

from pathlib import Path
from typing import Annotated

from geosae.cli import options as o
from geosae.cli.options import MODEL, option
from geosae.cli.running import cluster as dask_cluster
from geosae.cli.running import reporting
from geosae.errors import listing


def direct(
    records: o.Table,
    id: o.Id,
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
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Compute direct estimates and their variances from survey records."""
    with reporting():
        import shlex

        import geosae as gs
        from geosae.cli.inputs import with_covariates
        from geosae.io.columns import find_column
        from geosae.io.writing import check_targets, staged, write_table
        from geosae.modelling.tables import as_text

        file = out if out.suffix.lower() in (".csv", ".xlsx") else out / "direct.csv"
        check_targets([file], [records, covariates], overwrite)
        codes = [name for name in (id, strata, cluster) if name]
        data = gs.read_table(records, sheet=sheet, decimal=decimal, encoding=encoding, text=codes)
        table = gs.direct(data, response, area=id, weight=weight, strata=strata, cluster=cluster)
        if smooth:
            table = gs.smooth_variances(table, min_n=min_n)
            replaced = table.index[table.filter(regex="_smoothed$").any(axis=1)]
            print(f"Smoothed the variances of: {listing(replaced) or 'no area'}.\n")
        if covariates:
            known = gs.read_table(
                covariates, covariates_id or id, decimal=decimal, encoding=encoding
            )
            table = with_covariates(table, known, covariates.name)
        table = table.reset_index()
        with staged(file.parent, [records, covariates], overwrite) as scratch:
            write_table(table, scratch / file.name, "direct")
        name = find_column(table.columns, response[0])
        words = ["geosae", "fh", str(file), "--id", id, "--formula", f"{name} ~ x1 + x2"]
        words += ["--variance", f"{name}_var", "--out", "results"]
        print(f"{as_text(table.head(8))}\n\nWrote {len(table):,} areas to {file}.")
        print("Next:" if covariates else "Add the areas' covariates (--covariates FILE), then:")
        print(shlex.join(words))


def unit(
    records: o.Table,
    id: o.Id,
    formula: o.Formula,
    population: Annotated[Path, option("A table of each area's covariate means.", "FILE")],
    out: o.Out,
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
    replicates: o.Replicates = 200,
    seed: o.Seed = 0,
    n_jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    areas: o.Areas = None,
    areas_id: o.AreasId = None,
    layer: o.LayerName = None,
    crs: o.Crs = None,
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
    """Fit the unit-level nested-error model to survey records."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.inputs import benchmarked, load_areas
        from geosae.cli.outputs import Destination, print_summary

        inputs = [records, population, areas, *(targets or ())]
        destination = Destination(
            out, inputs, areas is not None, overwrite, export, lang, unit, blank_unreliable
        )
        data = gs.read_table(records, sheet=sheet, decimal=decimal, encoding=encoding, text=[id])
        means = gs.read_table(
            population,
            population_id or id,
            decimal=decimal,
            encoding=encoding,
            text=[groups] if groups else [],
        )
        boundaries = load_areas(areas, areas_id, means.index.to_series(), layer, crs)
        with dask_cluster(scheduler, n_jobs) as jobs:
            fit = gs.nested_error(
                formula,
                data,
                area=id,
                population=means,
                size=size,
                method=method,
                mse=None if mse.lower() == "none" else mse,
                error_scale=error_scale,
                replicates=replicates,
                seed=seed,
                n_jobs=jobs,
                reliability=reliability,
            )
        fit = benchmarked(
            fit, means, targets, sizes or (size if targets else None), groups, benchmark_method
        )
        print_summary(fit)
        destination.write(fit, boundaries, warnings)
