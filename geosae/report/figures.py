"""The report's maps: vector shapes that answer to a pointer, or pictures if there are too many."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from geosae.io.names import display_names
from geosae.layers.classes import Classes, classes_for
from geosae.layers.layer import Field, Layer
from geosae.linalg.blocks import Array
from geosae.modelling.tables import common_format
from geosae.plots.maps import fill
from geosae.plots.outlines import Outlines
from geosae.wording import Language

VECTOR_AREAS = 3000
VECTOR_SHAPES = 30_000  # over all maps
VECTOR_POINTS = 400_000
_GRID = 4000


def map_section(
    layer: Layer, outlines: Outlines, language: Language, unit: str | None
) -> dict[str, Any]:
    """What the template needs to draw all maps."""
    groups, count = layer.mapped(), len(layer.areas)
    vector = count <= VECTOR_AREAS and count * len(groups) <= VECTOR_SHAPES
    maps = []
    for fields in groups:
        field, classes = fields[-1], classes_for(layer, fields)
        values = layer.numbers(field)
        found = classes.assign(values)
        title = f"{field.response}: {language.column(field.column)}" + (
            f", {field.period}" if field.period else ""
        )
        entry: dict[str, Any] = {
            "title": title + (f" ({unit})" if unit and field.column != "cv" else ""),
            "legend": list(zip(classes.colours, classes.labels(language.localise))),
            "gaps": bool((found < 0).any()),
        }
        if vector:
            fills = np.array([*classes.colours, "url(#gap)"])[found]
            entry["areas"] = list(zip(fills.tolist(), _tips(layer, field, language)))
        else:
            entry["image"] = _picture(outlines, classes, values, 1500 if len(groups) <= 6 else 800)
        maps.append(entry)
    return {"maps": maps} | (_shapes(outlines) if vector else {})


def _tips(layer: Layer, field: Field, language: Language) -> list[str]:
    """The lines shown for each area."""
    usual = common_format(layer.numbers(layer.fields(field.response, "estimate")[-1]))

    def texts(column: str, form: str = usual) -> list[str]:
        return language.numbers(layer.numbers(layer.fields(field.response, column)[-1]), form)

    if Field(field.response, "cv") in layer.values:
        classes = layer.values[Field(field.response, "reliability")].fillna("")
        lines = {
            "estimate": texts("estimate"),
            "interval": [
                low and f"{low} – {high}" for low, high in zip(texts("lower"), texts("upper"))
            ],
            "cv": texts("cv", ",.1f"),
            "reliability": [name and language.localise(name) for name in classes],
        }
    else:
        lines = {
            column: texts(column)
            for column in dict.fromkeys(known.column for known in layer.values)
        }
    tips = []
    for at, name in enumerate(display_names(layer.areas)):
        facts = [
            f"{language.column(column)}: {cells[at]}"
            for column, cells in lines.items()
            if cells[at]
        ]
        tips.append("\n".join([name, *(facts or [language.say("no_data")])]))
    return tips


def _shapes(outlines: Outlines) -> dict[str, Any]:
    """SVG path data on a whole-number grid, in steps from point to point."""
    cells = 1500
    while len((thin := outlines.thinned(cells)).points) > VECTOR_POINTS and cells > 100:
        cells //= 2
    west, south, east, north = outlines.bounds
    scale = _GRID / max(east - west, outlines.aspect * (north - south))
    points = np.round((thin.points - [west, north]) * [scale, -scale * outlines.aspect]).astype(int)
    steps = np.where(thin.starts_ring[:, None], points, np.diff(points, axis=0, prepend=0))
    words = [
        f"M{x} {y}l" if start else f"{x} {y} "
        for (x, y), start in zip(steps.tolist(), thin.starts_ring)
    ]
    width, height = points.max(axis=0)
    return {
        "shapes": [
            "".join(words[start:end]).strip() for start, end in zip(thin.offsets, thin.offsets[1:])
        ],
        "view": f"-20 -20 {width + 40} {height + 40}",
        "stroke": min(0.6, 6 / np.sqrt(len(thin.shapes))),
    }


def _picture(outlines: Outlines, classes: Classes, values: Array, pixels: int) -> str:
    ratio, dpi = outlines.height_ratio, 200
    figure = Figure(np.array([1, ratio]) / max(1, ratio) * pixels / dpi, dpi)
    fill(figure.add_axes((0, 0, 1, 1)), outlines, classes, values)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    stream = io.BytesIO()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(32).save(
        stream, "png"
    )
    return base64.b64encode(stream.getvalue()).decode()
