"""Write layers with gaps, all reliability classes and awkward names, for render.py to check."""

import json

import geosae as gs
from geosae.layers.classes import classes_for
from geosae.layers.reading import read_layer
from geosae.layers.styles import styled_fields
from tests.questions.test_hot_spots import AREAS, W, hills
from tests.support import grid, impossible_fit


def write_layers(folder):
    java, states = gs.datasets.central_java(), gs.datasets.cigarettes()
    name = 'food "<&>'
    table = java.data.drop(index=["Blora", "Cilacap"]).rename(columns={"food": name})
    fit = gs.fay_herriot(f"`{name}` ~ x1", table, se="food_se", reliability=(4, 4.3))
    w = gs.weights.queen(states.areas)
    panel = gs.spatial_panel("logc ~ logp + logy", states.data, area="state", time="year", w=w)
    for file in ("gaps.gpkg", "gaps.shp", "gaps.geojson"):
        gs.export(fit, java.areas, folder / file, overwrite=True)
    gs.export(panel, states.areas, folder / "panel.gpkg", overwrite=True)
    gs.export(panel, states.areas, folder / "years.gpkg", by_period=True)
    gs.export(impossible_fit(), grid(3), folder / "impossible.gpkg", overwrite=True)
    spots = gs.hotspots(hills().drop(["r0c8", "r1c8", "r1c9"]), W, "y")
    gs.export(spots, AREAS, folder / "spots.gpkg", overwrite=True)
    files = ("gaps.gpkg", "panel.gpkg", "impossible.gpkg", "spots.gpkg")
    expected = {name: picture_colours(folder / name) for name in files}
    expected |= dict.fromkeys(["gaps.shp", "gaps.geojson"], expected["gaps.gpkg"][:1])
    (folder / "colours.json").write_text(json.dumps(expected))


def picture_colours(file):
    """For each style, in its stored order, the colour that geosae's pictures give each area."""
    layer, colours = read_layer(file), []
    for field, _ in styled_fields(layer):
        classes = classes_for(layer, layer.fields(*field[:2]))  # as `choropleth` finds them
        found = classes.assign(layer.numbers(field))
        colours.append([None if at < 0 else classes.colours[at] for at in found])
    return colours
