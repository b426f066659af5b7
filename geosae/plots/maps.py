"""Choropleth maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from geosae.errors import InputError, listing
from geosae.io.columns import column_or_index
from geosae.io.ids import id_text
from geosae.io.names import display_names
from geosae.layers.classes import Classes, classes_for
from geosae.layers.layer import COLUMNS, Field, Layer, join
from geosae.linalg.blocks import Array
from geosae.modelling.reliability import UNRELIABLE, classify
from geosae.modelling.result import Result, pick_response
from geosae.modelling.tables import short_number
from geosae.plots.canvas import (
    BORDER,
    INK,
    draw_polygons,
    frame_map,
    literal,
    new_figure,
    set_title,
)
from geosae.plots.outlines import Outlines, outlines_of

NO_DATA = {"facecolor": "white", "hatch": "/////", "edgecolor": "#8c8c8c"}
UNSAFE = {"facecolor": "none", "hatch": "xxxx", "edgecolor": "#c2410c"}
MOST_LABELS = 600


@dataclass(frozen=True)
class MapOptions:
    """How a map looks; see `choropleth`."""

    scheme: str | None = None
    k: int = 5
    unit: str | None = None
    title: str | None = None
    labels: bool | str = False
    hatch_unreliable: bool = False


def choropleth(
    fit: Result,
    areas: gpd.GeoDataFrame,
    column: str | Sequence[str] = "estimate",
    response: str | None = None,
    *,
    time: Any = None,
    ax: Any = None,
    scheme: str | None = None,
    k: int = 5,
    unit: str | None = None,
    title: str | None = None,
    labels: bool | str = False,
    hatch_unreliable: bool = False,
) -> Any:
    """Map a column of `fit.estimates`, and return the Axes (an array if there are several maps).

    Args:
        column: one, or several on a shared scale, such as ["direct", "estimate"].
        response: needed if the fit has several.
        time: a panel's period, or a list of them; all by default, on one scale.
        ax: Axes to draw on, one per map.
        scheme, k: a mapclassify scheme ("quantiles" by default) and its number of classes.
            Without a scheme, CVs are classed at the reliability thresholds.
        unit: shown in the legend.
        labels: True for the areas' names, "value" for the mapped values, or a column of `areas`.
        hatch_unreliable: cross-hatch the areas whose CV is above the last threshold.
    """
    layer = join(fit, areas)
    response = pick_response(layer.responses, response)
    fields = [
        field
        for name in np.atleast_1d(np.array(column)).tolist()
        for field in layer.fields(response, name)
    ]
    if time is not None:
        fields = _in_periods(fields, time)
    options = MapOptions(scheme, k, unit, title, labels, hatch_unreliable)
    axes = draw_maps(layer, outlines_of(areas), fields, options, ax)
    return axes[0] if len(axes) == 1 else np.array(axes)


def draw_maps(
    layer: Layer,
    outlines: Outlines,
    fields: list[Field],
    options: MapOptions,
    ax: Any = None,
    show: bool = True,
) -> list[Axes]:
    """One map per field, all on one scale with one legend."""
    classes = classes_for(layer, fields, options.scheme, options.k)
    axes = _new_axes(len(fields), outlines.height_ratio, show) if ax is None else list(np.ravel(ax))
    if len(axes) != len(fields):
        raise InputError(f"There are {len(fields)} maps to draw, so `ax` must hold as many Axes.")
    handles = [
        Patch(facecolor=colour, edgecolor=BORDER, linewidth=0.4, label=label)
        for colour, label in zip(classes.colours, classes.labels())
    ]
    extras = {}
    for field, axis in zip(fields, axes):
        values = layer.numbers(field)
        fill(axis, outlines, classes, values)
        if (classes.assign(values) < 0).any():
            extras["No data"] = NO_DATA
        if options.hatch_unreliable and _hatch_unreliable(axis, layer, outlines, field):
            extras[f"Unreliable (CV > {layer.thresholds[-1]:g}%)"] = UNSAFE
        if options.labels:
            _label(axis, outlines, _label_texts(layer, values, options.labels), classes, values)
    handles += [Patch(label=label, linewidth=0.4, **style) for label, style in extras.items()]

    first, figure = fields[0], axes[0].figure
    over_time = (
        len({field.period for field in fields}) > 1 and len({field.column for field in fields}) == 1
    )
    for field, axis in zip(fields, axes):
        set_title(
            axis,
            options.title or field.meaning
            if len(fields) == 1
            else field.period
            if over_time
            else field.meaning,
        )
    if len(fields) > 1 and (over_time or options.title) and ax is None:
        figure.suptitle(literal(options.title or first._replace(period="").meaning), color=INK)
    heading = (
        "CV (%)"
        if first.column.endswith("cv")
        else options.unit
        or (COLUMNS[first.column].capitalize() if over_time or len(fields) == 1 else first.response)
    )
    style: dict[str, Any] = {
        "title": literal(heading),
        "frameon": False,
        "fontsize": 9,
        "title_fontsize": 9.5,
        "alignment": "left",
    }
    style |= {"handlelength": 1.7, "handleheight": 1.3, "labelspacing": 0.35}
    if len(fields) > 2 and ax is None:
        figure.legend(handles=handles, loc="outside right center", **style)
    else:
        axes[-1].legend(handles=handles, loc="center left", bbox_to_anchor=(1.0, 0.5), **style)
    return axes


def fill(ax: Axes, outlines: Outlines, classes: Classes, values: Array) -> None:
    """Colour the areas by class, and hatch those without a value."""
    found = classes.assign(values)
    colours = np.array([to_rgb(colour) for colour in classes.colours])
    draw_polygons(ax, outlines, found >= 0, facecolors=colours[found[found >= 0]])
    _hatch(ax, outlines, found < 0, NO_DATA)
    frame_map(ax, outlines)


def _hatch(ax: Axes, outlines: Outlines, chosen: Array, style: dict[str, str]) -> None:
    # Hatching is drawn anew for each path, so on a large map a flat tint stands in for it.
    if chosen.sum() > 2000:
        draw_polygons(ax, outlines, chosen, facecolors=style["edgecolor"], alpha=0.4)
    else:
        look = {
            "facecolors": style["facecolor"],
            "edgecolors": style["edgecolor"],
            "hatch": style["hatch"],
        }
        draw_polygons(ax, outlines, chosen, hatch_linewidth=0.5, **look)


def _hatch_unreliable(ax: Axes, layer: Layer, outlines: Outlines, field: Field) -> bool:
    source = Field(field.response, "direct_cv" if field.column.startswith("direct") else "cv")
    if source not in layer.values:
        raise InputError("hatch_unreliable needs CVs, which a panel fit does not have.")
    unsafe = np.asarray(classify(layer.numbers(source), layer.thresholds) == UNRELIABLE)
    _hatch(ax, outlines, unsafe, UNSAFE)
    return bool(unsafe.any())


def _in_periods(fields: list[Field], time: Any) -> list[Field]:
    known = list(dict.fromkeys(field.period for field in fields if field.period))
    wanted = [
        id_text(period).removesuffix(" 00:00:00")
        for period in (time if isinstance(time, list | tuple) else [time])
    ]
    if known and not set(wanted) <= set(known):
        raise InputError(f"time={time!r} is not among the periods: {listing(known, 30)}.")
    return [field for field in fields if field.period in ("", *wanted)]


def _new_axes(count: int, height_ratio: float, show: bool) -> list[Axes]:
    across = (
        count if count <= 2 else min(count, int(np.ceil(np.sqrt(count * max(height_ratio, 0.7)))))
    )
    down = -(-count // across)
    width = min({1: 7.0, 2: 5.2}.get(count, 9.6 / across), 7.0 / height_ratio / np.sqrt(down))
    figure = new_figure(
        across * max(width, 2.0) + 2.0, max(down * (width * height_ratio + 0.45) + 0.1, 2.6), show
    )
    return [figure.add_subplot(down, across, at + 1) for at in range(count)]


def _label_texts(layer: Layer, values: Array, labels: bool | str) -> list[str]:
    if len(values) > MOST_LABELS:
        raise InputError(f"{len(values):,} labels would hide the map; the limit is {MOST_LABELS}.")
    if labels == "value":
        return [
            "" if np.isnan(value) else short_number(value, 2 if 1 <= abs(value) < 100 else 3)
            for value in values
        ]
    if labels is True:
        return display_names(layer.areas)
    return [id_text(cell) for cell in column_or_index(layer.areas, labels, "the boundaries")]


def _label(ax: Axes, outlines: Outlines, texts: list[str], classes: Classes, values: Array) -> None:
    """Small areas choose their place first. A label that would cover another moves aside."""
    west, _, east, _ = outlines.bounds
    size = float(np.clip(40 / np.sqrt(len(texts)), 3.5, 8))
    per_point = (east - west) / (
        72 * 0.9 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    )
    centres, found, placed = outlines.inner_points(), classes.assign(values), []
    for at in np.argsort(shapely.area(outlines.shapes)):
        if not texts[at] or np.isnan(centres[at, 0]):
            continue
        half = np.array([0.3 * len(texts[at]), 0.6 / outlines.aspect]) * size * per_point
        spots = [centres[at] + [0, lines * half[1]] for lines in (0, -1, 1, -2, 2, -3, 3)]
        boxes = [shapely.box(*(spot - half), *(spot + half)) for spot in spots]
        best = int(
            np.argmin(
                [
                    shapely.area(shapely.intersection(box, placed)).sum() if placed else 0
                    for box in boxes
                ]
            )
        )
        placed.append(boxes[best])
        dark = found[at] >= 0 and np.dot(to_rgb(classes.colours[found[at]]), [0.3, 0.6, 0.1]) < 0.45
        ink, halo = ("white", INK) if dark else (INK, "white")
        effects = [withStroke(linewidth=1.3, foreground=halo, alpha=0.8)]
        x, y = spots[best]
        ax.text(
            x,
            y,
            literal(texts[at]),
            size=size,
            color=ink,
            ha="center",
            va="center",
            path_effects=effects,
            in_layout=False,
        )
