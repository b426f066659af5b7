"""Names or values written on a map."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from geosae.errors import InputError
from geosae.io.columns import column_or_index
from geosae.io.ids import id_text
from geosae.io.names import display_names
from geosae.layers.layer import Field, Layer
from geosae.modelling.tables import common_format
from geosae.plots.canvas import INK, literal
from geosae.plots.outlines import Outlines

MOST_LABELS = 600


def label_texts(layer: Layer, field: Field, labels: bool | str) -> list[str]:
    """For True the areas' names, for "value" the mapped values, else that column of the map."""
    if len(layer.areas) > MOST_LABELS:
        raise InputError(
            f"{len(layer.areas):,} labels would hide the map; the limit is {MOST_LABELS}."
        )
    if labels == "value":
        values = layer.numbers(field)
        form = ".1f" if field.column.endswith("cv") else common_format(values, 3)
        return ["" if np.isnan(value) else format(value, form) for value in values]
    if labels is True:
        return display_names(layer.areas)
    return [id_text(cell) for cell in column_or_index(layer.areas, labels, "the boundaries")]


def write_labels(ax: Axes, outlines: Outlines, texts: list[str]) -> None:
    """Small areas choose their place first. A label that would cover another moves aside."""
    west, _, east, _ = outlines.bounds
    size = float(np.clip(40 / np.sqrt(len(texts)), 3.5, 8))
    per_point = (east - west) / (72 * ax.get_window_extent().width / ax.figure.dpi)
    centres = outlines.inner_points()
    halo = withStroke(linewidth=2.2, foreground="white")
    placed: list[shapely.Polygon] = []
    for at in np.argsort(shapely.area(outlines.shapes)):
        if not texts[at] or np.isnan(centres[at, 0]):
            continue
        half = np.array([0.28 * len(texts[at]), 0.55 / outlines.aspect]) * size * per_point
        spots = centres[at] + np.outer([0, -1, 1, -2, 2, -3, 3], [0, half[1]])
        boxes = shapely.box(*(spots - half).T, *(spots + half).T)
        covered = [
            shapely.area(shapely.intersection(box, placed)).sum() if placed else 0 for box in boxes
        ]
        best = int(np.argmin(covered))
        placed.append(boxes[best])
        x, y = spots[best]
        ax.text(
            x,
            y,
            literal(texts[at]),
            size=size,
            color=INK,
            ha="center",
            va="center",
            path_effects=[halo],
            in_layout=False,
        )
