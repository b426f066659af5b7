"""What all pictures share: figures, literal text and polygons."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from geosae.linalg.blocks import Array
from geosae.plots.outlines import Outlines

INK, MUTED, BORDER = "#1f2933", "#616e7c", "#5a5a5a"
# Okabe and Ito's colours, which people with any kind of colour blindness tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def new_figure(width: float, height: float, show: bool = True) -> Figure:
    """A figure in inches. One that is only saved stays out of pyplot, and needs no display."""
    if not show:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(literal(text), fontsize=11, color=INK)


def frame_map(ax: Axes, outlines: Outlines) -> None:
    """Limits, true proportions and no axis."""
    west, south, east, north = outlines.bounds
    margin = 0.015 * max(east - west, north - south)
    ax.set(
        xlim=(west - margin, east + margin),
        ylim=(south - margin, north + margin),
        aspect=outlines.aspect,
    )
    ax.set_axis_off()


def draw_polygons(ax: Axes, outlines: Outlines, chosen: Array, **style: Any) -> None:
    """The chosen areas. Borders get finer as areas get more, until they would hide the colours."""
    count = len(outlines.shapes)
    width = 0.0 if count > 5000 else min(0.45, 4 / np.sqrt(count))
    paths = [outlines.paths[at] for at in np.flatnonzero(chosen)]
    if paths:
        style = {
            "edgecolors": BORDER,
            "linewidths": width,
            "antialiaseds": bool(width),
            "rasterized": not width,
        } | style
        ax.add_collection(PathCollection(paths, **style), autolim=False)


def save_picture(ax: Axes, path: Path) -> None:
    """Save the whole figure at print resolution."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(path, dpi=220, facecolor="white")
