"""`geosae demo`."""

from pathlib import Path

from geosae.cli import options as o
from geosae.cli.running import reporting

_NOTES = {
    "en": (
        "The sampling variances are reconstructed, as the study did not publish them. This is an "
        "example, not official statistics."
    ),
    "id": (
        "Ragam sampling di sini adalah hasil rekonstruksi, karena tidak diterbitkan dalam studi "
        "aslinya. Ini contoh, bukan statistik resmi."
    ),
}


def demo(
    out: o.Out = Path("geosae-demo"), lang: o.Lang = "en", overwrite: o.Overwrite = False
) -> None:
    """Estimate food and non-food expenditure in Central Java's 35 districts."""
    with reporting() as warnings:
        import geosae as gs
        from geosae.cli.outputs import Destination, saved_fit

        replace = overwrite or saved_fit(out).get("demo") is True
        unit = "Rupiah per kapita sebulan" if lang == "id" else "Rupiah per person per month"
        flags = o.Output(out, replace, lang=lang, unit=unit)
        destination = Destination(flags, [], True, _NOTES.get(lang), demo=True)
        example = gs.datasets.central_java()
        fit = gs.fay_herriot(
            ["food ~ x1 + x2 + x5", "nonfood ~ x3 + x4 + x5"],
            example.data,
            se=["food_se", "nonfood_se"],
            covariance={("food", "nonfood"): "food_nonfood_cov"},
            w=gs.weights.queen(example.areas),
            transform="log",
        )
        print("Food and non-food expenditure in Central Java's 35 districts, 2015")
        print(f"{fit.title}, queen weights, log transform; rho = {fit.rho:.2f}\n")
        print(f"{'':10}{'mean direct CV':>16}{'mean model CV':>16}{'reliable districts':>21}")
        for row in fit.precision().itertuples():
            reliable = f"{row.reliable} of {row.areas}"
            print(f"{row.response:10}{row.direct_cv:15.2f}%{row.model_cv:15.2f}%{reliable:>21}")
        print(f"\n{_NOTES['en']}")
        destination.write(fit, example.areas, warnings)
