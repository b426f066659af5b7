"""`geosae demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from geosae.cli import options as o
from geosae.cli.running import reporting
from geosae.errors import check_choice

if TYPE_CHECKING:
    from geosae.results.small_area import SmallAreaResult


def demo(
    out: o.Out = Path("geosae-demo"),
    example: Annotated[str, o.option("central_java or new_york.", "NAME")] = "central_java",
    lang: o.Lang = "en",
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate expenditure in Central Java's districts, or poverty in New York's tracts."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.outputs import Destination, saved_fit
        from geosae.wording import Language

        check_choice("--example", example, tuple(_FITS))
        words, english = Language(lang).words[example], Language("en").words[example]
        flags = o.Output(
            out,
            overwrite or saved_fit(out).get("demo") is True,
            lang=lang,
            unit=words.get("unit"),
            source=words["source"],
            column_label=[f"{name}={text}" for name, text in words["labels"].items()],
            outline=words.get("outline"),
        )
        destination = Destination(flags, [], True, words["note"], demo=True)
        data = getattr(gs.datasets, example)()
        destination.rehearse(data.data, data.areas, 0, whole=False)
        fit = _FITS[example](gs, data)
        print(f"{english['heading']}\n{fit.title}, queen weights\n")
        print(f"{'':10}{'median direct CV':>18}{'median model CV':>18}{'reliable areas':>18}")
        for response, rows in fit.estimates.groupby("response", sort=False):
            direct, model = rows["direct_cv"].median(), rows["cv"].median()
            reliable = f"{(rows['reliability'] == 'reliable').sum()} of {len(rows)}"
            print(f"{response:10}{direct:17.2f}%{model:17.2f}%{reliable:>18}")
        print(f"\n{english['note']}")
        destination.write(fit, data.areas, warnings)


def _central_java(gs: Any, example: Any) -> "SmallAreaResult":
    return gs.fay_herriot(
        ["food ~ x1 + x2 + x5", "nonfood ~ x3 + x4 + x5"],
        example.data,
        se=["food_se", "nonfood_se"],
        covariance={("food", "nonfood"): "food_nonfood_cov"},
        w=gs.weights.queen(example.areas),
        transform="log",
    )


def _new_york(gs: Any, example: Any) -> "SmallAreaResult":
    return gs.bayes(
        "poverty ~ degree + median_age",
        example.data,
        moe="poverty_moe",
        confidence=90,
        n="people",
        per=100,
        w=gs.weights.queen(example.areas),
        incomplete="drop",
        unmatched="drop",
    )


_FITS = {"central_java": _central_java, "new_york": _new_york}
