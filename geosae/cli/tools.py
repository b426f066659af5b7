"""`geosae weights` and `geosae map`, which fit nothing."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from geosae.cli import options as o
from geosae.cli.options import option
from geosae.cli.running import reporting
from geosae.errors import InputError, listing


def weights(
    areas: Annotated[Path, typer.Argument(help="The boundary file.", metavar="AREAS")],
    id: Annotated[str, option("Its id column.", "COL", None, "--id", "--areas-id")],
    neighbours: o.Weights,
    out: Annotated[
        Path | None,
        option("A .gal, .gwt, .csv or .xlsx file, or a folder. A picture goes beside it.", "PATH"),
    ] = None,
    layout: Annotated[str, option("For .csv and .xlsx: edges or matrix.", "NAME")] = "edges",
    within: Annotated[
        float, option("List unlinked areas that are at most this far apart.", "METRES")
    ] = 250,
    layer: o.LayerName = None,
    crs: o.Crs = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Build spatial weights, and show their links, islands, components and near misses."""
    with reporting():
        import geosae as gs
        from geosae.cli.inputs import build_weights
        from geosae.io.files.staging import staged
        from geosae.plots.canvas import save_picture
        from geosae.plots.graph import draw_graph

        boundaries = gs.read_areas(areas, id, layer=layer, crs=crs)
        w = build_weights(neighbours, boundaries)
        if w is None:
            raise InputError("--weights none leaves nothing to show.")
        facts = gs.weights.describe(w, boundaries, within=within)
        print(facts)
        if out is None:
            print("Add --out to save the weights and a picture of them.")
            return
        file = out if out.suffix and not out.is_dir() else out / "weights.csv"
        with staged(file.parent, [areas, neighbours.weights], overwrite) as scratch:
            gs.weights.write(w, scratch / file.name, layout=layout)
            save_picture(
                draw_graph(w, boundaries, facts, None, show=False), scratch / f"{file.stem}.png"
            )
        print(f"Wrote {file} and {file.with_suffix('.png')}.")


def redraw(
    file: Annotated[Path, typer.Argument(help="A layer that geosae exported.", metavar="LAYER")],
    out: Annotated[Path, option("A folder, or a .png, .pdf or .svg file for one map.", "PATH")],
    look: o.Look,
    response: Annotated[
        list[str] | None, option("The responses to map; all by default.", "NAME")
    ] = None,
    column: Annotated[
        list[str] | None,
        option("Such as estimate, cv or direct. In one file, they share a scale.", "NAME"),
    ] = None,
    scheme: Annotated[
        str | None,
        option("quantiles, equal_interval, fisher_jenks, maximum_breaks or pretty_breaks.", "NAME"),
    ] = None,
    k: Annotated[int, option("The number of classes.", "N", None, "--k")] = 5,
    title: Annotated[str | None, option("Above the map.", "TEXT")] = None,
    labels: Annotated[bool, option("Write each area's name.", None, None, "--labels")] = False,
    hatch_unreliable: Annotated[
        bool, option("Cross-hatch the unreliable areas.", None, None, "--hatch-unreliable")
    ] = False,
    reliability: Annotated[
        str | None, option("Other CV limits than the layer's.", "LIMITS")
    ] = None,
    layer: o.LayerName = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw maps again from an exported layer, without fitting."""
    with reporting():
        from geosae.cli.pictures import column_labels, save_maps, view_of
        from geosae.io.files.staging import staged
        from geosae.layers.reading import read_layer
        from geosae.plots.canvas import save_picture
        from geosae.plots.layout import outlines_of
        from geosae.plots.maps import MapOptions, draw_maps
        from geosae.results.figures import checked_labels
        from geosae.results.result import pick_response

        stored = read_layer(file, layer, reliability)
        given = checked_labels(column_labels(look), [*stored.responses, *stored.columns])
        stored = replace(stored, labels=stored.labels | given)
        responses = [pick_response(stored.responses, name) for name in response or stored.responses]
        options = MapOptions(
            scheme, k, look.unit, title, labels, hatch_unreliable, look.source, look.lang
        )
        outlines = outlines_of(stored.areas, view_of(look, stored.areas), stored.has_data())
        single = out.suffix.lower() in (".png", ".pdf", ".svg")
        if single and len(responses) > 1:
            raise InputError(
                f"One file takes one response. Choose with --response: {listing(responses)}."
            )
        folder = out.parent if single else out
        with staged(folder, [file], overwrite) as scratch:
            if single:
                fields = [
                    field
                    for name in column or ["estimate"]
                    for field in stored.fields(responses[0], name)
                ]
                save_picture(
                    draw_maps(stored, outlines, fields, options, show=False)[0], scratch / out.name
                )
            else:
                save_maps(stored, outlines, scratch, options, column or (), responses)
            written = sorted(item.name for item in scratch.iterdir())
        print(f"Wrote to {folder}: {listing(written)}")
