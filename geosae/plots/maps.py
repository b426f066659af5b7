"""Choropleth maps."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.patches import Patch, Rectangle

from geosae.errors import InputError, listing
from geosae.io.ids import id_text
from geosae.layers.classes import Classes, classes_for
from geosae.layers.layer import Field, Layer, join
from geosae.linalg.blocks import Array
from geosae.modelling.plain import figures_of
from geosae.modelling.reliability import UNRELIABLE, classify
from geosae.modelling.result import Result, pick_response
from geosae.plots.canvas import (
    BORDER,
    INK,
    draw_polygons,
    frame_map,
    literal,
    new_figure,
    set_title,
)
from geosae.plots.labels import label_texts, write_labels
from geosae.plots.outlines import Outlines, outlines_of

NO_DATA: dict[str, Any] = {"facecolor": "white", "hatch": "/////", "edgecolor": "#8c8c8c"}
UNSAFE: dict[str, Any] = {"facecolor": "none", "hatch": "xxxx", "edgecolor": "#c2410c"}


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
    fit: Result | pd.DataFrame,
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
        fit: a fitted model, or a table keyed by area.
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
    layer = join(figures_of(fit, "A map"), areas)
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
    notes = {}
    for field, axis in zip(fields, axes):
        values = layer.numbers(field)
        fill(axis, outlines, classes, values)
        if (classes.assign(values) < 0).any():
            notes["No data"] = NO_DATA
        if options.hatch_unreliable and _hatch_unreliable(axis, layer, outlines, field):
            notes[f"Unreliable (CV > {layer.thresholds[-1]:g}%)"] = UNSAFE
    _set_titles(axes, layer, fields, options.title, own_figure=ax is None)
    legend = _add_legend(axes[-1], classes, notes, _legend_title(layer, fields, options.unit))
    if ax is None:
        _make_room(legend)
    if options.labels:
        for field, axis in zip(fields, axes):
            write_labels(axis, outlines, label_texts(layer, field, options.labels))
    return axes


def _set_titles(
    axes: list[Axes], layer: Layer, fields: list[Field], title: str | None, own_figure: bool
) -> None:
    if len(fields) == 1:
        set_title(axes[0], title or layer.meaning(fields[0]))
        return
    over_time = own_figure and len({field.column for field in fields}) == 1
    for field, axis in zip(fields, axes):
        set_title(axis, field.period if over_time else layer.meaning(field))
    if over_time or title:
        axes[0].figure.suptitle(
            literal(title or layer.meaning(fields[0]._replace(period=""))), color=INK
        )


def _legend_title(layer: Layer, fields: list[Field], unit: str | None) -> str:
    columns = {field.column for field in fields}
    if layer.kinds(fields) == {"cv"}:
        return "CV (%)"
    return unit or (
        layer.columns[columns.pop()].label.capitalize() if len(columns) == 1 else fields[0].response
    )


def _add_legend(ax: Axes, classes: Classes, notes: dict[str, dict[str, Any]], title: str) -> Legend:
    styles = [{"facecolor": colour, "edgecolor": BORDER} for colour in classes.colours]
    entries = [*zip(classes.labels(), styles), *notes.items()]
    return ax.legend(
        handles=[Patch(label=label, linewidth=0.4, **style) for label, style in entries],
        title=literal(textwrap.fill(title, 28)),
        loc="center left",
        bbox_to_anchor=(1.0, 0.5),
        frameon=False,
        fontsize=9,
        title_fontsize=9.5,
        alignment="left",
        handlelength=1.7,
        handleheight=1.3,
        labelspacing=0.35,
    )


def _make_room(legend: Legend) -> None:
    """Widen the figure by the legend: automatic layout cuts it off beside a map of fixed shape."""
    figure = legend.get_figure(root=True)
    assert figure is not None
    width, height = figure.get_size_inches()
    size = np.array(legend.get_window_extent().size) / figure.dpi
    total = width + size[0] + 0.2
    figure.set_size_inches(total, max(height, size[1] + 0.3))
    figure.set_layout_engine("constrained", rect=(0, 0, width / total, 1))
    legend.set_in_layout(False)
    legend.set_bbox_to_anchor((width / total, 0.5), figure.transFigure)
    # Notebooks crop a figure to what is in its layout, so a blank frame keeps the legend's place.
    figure.add_artist(Rectangle((0, 0), 1, 1, fill=False, linewidth=0))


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
    source = field._replace(column="direct_cv" if field.column.startswith("direct") else "cv")
    if source not in layer.values:
        raise InputError("hatch_unreliable needs CVs, which this fit does not have.")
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
    height = down * (width * height_ratio + 0.4) + 0.3 * (count > 2)
    figure = new_figure(across * max(width, 2.8 if count <= 2 else 1.5), height, show)
    return [figure.add_subplot(down, across, at + 1) for at in range(count)]
