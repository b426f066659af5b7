"""Write layers with gaps, all reliability classes and awkward names, for render.py to check."""

import json
import sys
import warnings
from pathlib import Path

import geosae as gs
from geosae.layers.classes import classes_for
from geosae.layers.reading import read_layer
from geosae.layers.styles import styled_fields


def write_layers(folder):
    java, states = gs.datasets.central_java(), gs.datasets.cigarettes()
    name = 'food "<&>'
    table = java.data.drop(index=["Blora", "Cilacap"]).rename(columns={"food": name})
    fit = gs.fay_herriot(f"`{name}` ~ x1", table, se="food_se", reliability=(4, 4.3))
    w = gs.weights.queen(states.areas)
    panel = gs.spatial_panel("logc ~ logp + logy", states.data, area="state", time="year", w=w)
    for file in ("gaps.gpkg", "gaps.shp"):
        gs.export(fit, java.areas, folder / file, overwrite=True)
    gs.export(panel, states.areas, folder / "panel.gpkg", overwrite=True)


def picture_colours(file):
    """For each style, in its stored order, the colour that geosae's pictures give each area."""
    layer, colours = read_layer(file), []
    for field, _ in styled_fields(layer):
        classes = classes_for(layer, layer.fields(*field[:2]))  # as `choropleth` finds them
        found = classes.assign(layer.numbers(field))
        colours.append([None if at < 0 else classes.colours[at] for at in found])
    return colours


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GeosaeWarning)
    folder = Path(sys.argv[1])
    write_layers(folder)
    expected = {file.name: picture_colours(file) for file in sorted(folder.glob("*.gpkg"))}
    expected["gaps.shp"] = expected["gaps.gpkg"][:1]
    (folder / "colours.json").write_text(json.dumps(expected))
