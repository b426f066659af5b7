"""`geosae ebp`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from geosae.cli import options as o
from geosae.cli.options import MODEL, READING, option
from geosae.cli.running import reporting, resampling
from geosae.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def ebp(
    reading: o.Table,
    formula: o.Formula,
    census: Annotated[Path, option("Its households: Parquet or CSV of any size.", "FILE")],
    output: o.Publication,
    boundaries: o.Boundaries,
    resampled: o.Replicates,
    benchmark: o.Benchmark,
    questions: o.Questions,
    line: Annotated[
        str | None,
        option(
            "The poverty line: a number, a census column, or a table by area.",
            "LINE",
            MODEL,
            "--line",
        ),
    ] = None,
    weight: Annotated[str | None, option("The survey weights.", "COL", MODEL)] = None,
    size: Annotated[
        str | None, option("The persons that a census row stands for.", "COL", MODEL)
    ] = None,
    transform: Annotated[str, option("log, log_shift, box_cox or none.", "NAME", MODEL)] = "log",
    indicators: Annotated[
        list[str] | None,
        option(
            "mean, head_count and gap by default; severity, gini, median. Repeatable.",
            "NAME",
            MODEL,
            "--indicators",
            "--indicator",
        ),
    ] = None,
    mse: Annotated[str, option("bootstrap or none.", "NAME", MODEL)] = "bootstrap",
    incomplete: Annotated[
        str, option("error, or drop the rows that lack a covariate.", "RULE", READING)
    ] = "error",
    unmatched: Annotated[
        str, option("error, or drop the survey's areas that the census lacks.", "RULE", READING)
    ] = "error",
) -> None:
    """Map poverty from a household survey (TABLE) and a census, by the empirical best predictor."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.census.batches import Census
        from geosae.cli.inputs import load_areas
        from geosae.cli.outputs import Destination, print_summary
        from geosae.cli.questions import FollowUp
        from geosae.cli.tables import load_records

        inputs = [*reading.files, census, line, boundaries.areas, *(benchmark.targets or ())]
        destination = Destination(output, inputs, boundaries.areas is not None)
        survey, area = load_records(reading)
        regions = [name for name in (benchmark.groups, questions.aggregate, output.outline) if name]
        text = [*reading.id, *regions, *survey.select_dtypes(exclude=["number", "bool"]).columns]
        source = Census(census, text, reading.decimal, reading.encoding, parts=reading.id)
        by_area = source.by_area(area, [*regions, *filter(None, [line, benchmark.sizes])], size)
        areas = load_areas(boundaries, by_area, reading.id)
        chosen = [
            name.strip()
            for text in indicators or ["mean,head_count,gap"]
            for name in text.split(",")
        ]
        destination.rehearse(by_area, areas, 14 * len(chosen))
        follow_up = FollowUp(benchmark, questions, by_area, areas, sizes=by_area.iloc[:, -1])
        with resampling(resampled) as replicates:
            fit = gs.empirical_best(
                formula,
                survey,
                source,
                area=area,
                line=_line(line, by_area, reading),
                weight=weight,
                size=size,
                transform=None if transform.lower() == "none" else transform,
                indicators=chosen,
                mse=None if mse.lower() == "none" else mse,
                incomplete=incomplete,
                unmatched=unmatched,
                reliability=output.reliability,
                **replicates,
            )
        fit = follow_up.benchmarked(fit)
        print_summary(fit)
        destination.write(fit, areas, warnings, follow_up.answers(fit))


def _line(text: str | None, by_area: "pd.DataFrame", reading: o.Table) -> Any:
    from geosae.cli.tables import load_beside

    if text is None or text in by_area:
        return text and by_area[text]
    if Path(text).expanduser().is_file():
        figures = load_beside(reading, Path(text), None).select_dtypes("number")
        if figures.shape[1] != 1:
            raise InputError(f"{text} must have one column of poverty lines beside its ids.")
        return figures.iloc[:, 0]
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--line {text} is no plain number such as 10900.5, no column of the census and no "
            "file."
        ) from None
