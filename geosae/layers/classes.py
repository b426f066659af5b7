"""Map classes and their colours, the same for pictures, the report and QGIS styles."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from geosae.errors import InputError, check_choice
from geosae.layers.layer import Field, Layer
from geosae.linalg.blocks import Array
from geosae.modelling.reliability import class_names

SCHEMES = (
    "quantiles",
    "equal_interval",
    "fisher_jenks",
    "natural_breaks",
    "maximum_breaks",
    "pretty_breaks",
)
# Lightness falls with reliability, so the classes survive colour blindness and grey print.
RELIABILITY_COLOURS = {"reliable": "#cfe5f2", "caution": "#f0a23b", "unreliable": "#8f2413"}


@dataclass(frozen=True)
class Classes:
    """Class i holds breaks[i] < value ≤ breaks[i + 1]; the first also holds breaks[0]."""

    breaks: Array
    colours: list[str]
    names: list[str] | None = None  # of reliability classes

    def assign(self, values: Array) -> Array:
        """Each value's class, or -1 for no data. An infinite CV is unreliable."""
        missing = np.isnan(values) if self.names else ~np.isfinite(values)
        return np.where(missing, -1, np.searchsorted(self.breaks[1:-1], values))

    def labels(self, localise: Callable[[str], str] = str) -> list[str]:
        """Legend entries."""
        if self.names:
            limits = [localise(f"{limit:g}") for limit in self.breaks[1:-1]]
            spans = [
                f"≤ {limits[0]}%",
                *(f"{a} – {b}%" for a, b in zip(limits, limits[1:])),
                f"> {limits[-1]}%",
            ]
            return [f"{span}  {localise(name)}" for span, name in zip(spans, self.names)]
        texts = [localise(text) for text in number_texts(self.breaks)]
        joint = localise(" to ") if self.breaks[0] < 0 else " – "
        return [
            low if low == high else f"{low}{joint}{high}" for low, high in zip(texts, texts[1:])
        ]


def classes_for(
    layer: Layer, fields: list[Field], scheme: str | None = None, k: int = 5
) -> Classes:
    """One scale for all these fields."""
    kinds = layer.kinds(fields)
    if scheme is None and kinds == {"cv"} and layer.thresholds:
        names = class_names(layer.thresholds)
        return Classes(
            np.array([0, *layer.thresholds, np.inf]),
            [RELIABILITY_COLOURS[name] for name in names],
            names,
        )
    if not isinstance(k, int | np.integer) or not 1 <= k <= 12:
        raise InputError(f"k={k!r} must be a number of classes from 1 to 12.")
    values = np.concatenate([layer.numbers(field) for field in fields])
    values = values[np.isfinite(values)]
    if not len(values):
        return Classes(np.zeros(1), [])
    if kinds == {"signed"} and values.min() < 0 < values.max() and k > 1:
        # Mirrored, so that colour shows the sign and an odd k leaves a neutral class around 0.
        sizes = np.abs(values)
        upper = _rounded(_raw_breaks(np.append(-sizes, sizes), scheme, k))
        upper = upper[upper > 1e-9 * sizes.max()][-((k + 1) // 2) :]
        breaks = np.concatenate([-upper[::-1], [0] * (1 - k % 2), upper])
        return Classes(breaks, _palette("RdBu_r", len(breaks) - 1, 0.1, 0.9))
    breaks = _rounded(_raw_breaks(values, scheme, k))
    palette = "YlOrBr" if kinds <= {"cv", "error"} else "YlGnBu"
    return Classes(breaks, _palette(palette, len(breaks) - 1, 0.08, 0.85))


def number_texts(values: Array) -> list[str]:
    """The numbers with the fewest decimals that show them all exactly."""
    largest = np.abs(values).max()
    if largest and not 1e-5 <= largest < 1e13:
        return [
            np.format_float_scientific(value, 8, trim="-").replace("-", "−") for value in values
        ]
    exact = (n for n in range(15) if np.allclose(np.round(values, n), values, rtol=1e-13, atol=0))
    decimals = next(exact, 15)
    return [f"{value + 0.0:,.{decimals}f}".replace("-", "−") for value in values]


def _raw_breaks(values: Array, scheme: str | None, k: int) -> Array:
    import mapclassify

    name = {known.replace("_", ""): known for known in SCHEMES}.get(
        str(scheme or "quantiles").lower().replace("_", ""), scheme
    )
    check_choice("scheme", name, SCHEMES)
    distinct = np.unique(values)
    inner = distinct[:-1]
    if len(distinct) > k:
        # Jenks's method is quadratic, and evenly spaced quantiles lose nothing visible.
        sample = np.quantile(values, np.linspace(0, 1, 2000)) if len(values) > 2000 else values
        # mapclassify works in single precision in places.
        shift, scale = (0, 1) if name == "pretty_breaks" else (distinct[0], np.ptp(distinct))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Ties give fewer classes, which is handled below.
            method = {"natural_breaks": "fisherjenks", "pretty_breaks": "prettybreaks"}.get(
                str(name), name
            )
            inner = (
                mapclassify.classify((sample - shift) / scale, method, k=k).bins[:-1] * scale
                + shift
            )
    if name not in ("equal_interval", "pretty_breaks") or len(distinct) <= k:
        # Half-way between two values, a break can be rounded without splitting their ties.
        above = np.searchsorted(distinct, inner + 1e-7 * np.ptp(distinct), "right").clip(
            1, max(len(distinct) - 1, 1)
        )
        inner = (distinct[above - 1] + distinct[above]) / 2
    inner = np.unique(inner[(inner > distinct[0]) & (inner < distinct[-1])])
    return np.array([distinct[0], *inner, distinct[-1]])


def _rounded(breaks: Array) -> Array:
    """Round each break well within the classes beside it, and the ends outwards."""
    if np.ptp(breaks) <= 1e-12 * np.abs(breaks).max():
        return np.full(2, float(f"{breaks[0]:.4g}"))
    gaps = np.diff(breaks)
    room = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    exponents = np.floor(np.log10(np.minimum(room, np.ptp(breaks) / 4) / 2.5)).astype(int)
    scaled = breaks / 10.0**exponents
    whole = [np.floor(scaled[0]), *np.round(scaled[1:-1]), np.ceil(scaled[-1])]
    rounded = np.array(
        [float(f"{int(number)}e{exponent}") for number, exponent in zip(whole, exponents)]
    )
    return np.unique([min(rounded[0], breaks[0]), *rounded[1:-1], max(rounded[-1], breaks[-1])])


def _palette(name: str, count: int, start: float, end: float) -> list[str]:
    stops = np.linspace(start, end, count) if count > 1 else [(start + end) / 2]
    return [to_hex(colormaps[name](stop)) for stop in stops]
