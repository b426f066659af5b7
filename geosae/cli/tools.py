"""`geosae weights` and `geosae map`, which fit nothing."""

from dataclasses import replace

from geosae.errors import InputError, listing
from geosae.options.declaring import declared
from geosae.options.job import Job
from geosae.options.steps import Look, Table, Weights
from geosae.options.tools import Redraw, WeightsFile


def weights(job: Job) -> None:
    import geosae as gs
    from geosae.io.files.staging import staged
    from geosae.pipeline.boundaries import build_weights
    from geosae.pipeline.inputs import Inputs
    from geosae.plots.canvas import save_picture
    from geosae.plots.graph import draw_graph

    flags, inputs = job.part(WeightsFile), Inputs(job)
    boundaries = gs.read_areas(
        flags.areas, flags.id, layer=flags.layer, crs=flags.crs, where=flags.areas_where
    )
    w = build_weights(job.part(Weights), boundaries, inputs)
    if w is None:
        raise InputError("--weights none leaves nothing to show.")
    facts = gs.weights.describe(w, boundaries, within=flags.within)
    print(facts)
    if flags.out is None:
        print("Add --out to save the weights and a picture of them.")
        return
    file = flags.out if flags.out.suffix and not flags.out.is_dir() else flags.out / "weights.csv"
    with staged(file.parent, inputs.read(), flags.overwrite) as scratch:
        gs.weights.write(w, scratch / file.name, layout=flags.layout)
        save_picture(
            draw_graph(w, boundaries, facts, None, show=False), scratch / f"{file.stem}.png"
        )
    print(f"Wrote {file} and {file.with_suffix('.png')}.")


def redraw(job: Job) -> None:
    from geosae.io.files.staging import staged
    from geosae.layers.reading import read_layer
    from geosae.pipeline.inputs import Inputs
    from geosae.pipeline.pictures import column_labels, save_maps, view_of
    from geosae.pipeline.plain_map import plain_layer
    from geosae.plots.canvas import save_picture
    from geosae.plots.layout import outlines_of
    from geosae.plots.maps import MapOptions, draw_maps
    from geosae.results.figures import checked_labels
    from geosae.results.result import pick_response

    flags, look = job.part(Redraw), job.part(Look)
    inputs = Inputs(job)
    if any(name in job.given for name in (*declared(Table), "areas", "time") if name != "table"):
        stored = plain_layer(job)
        columns = list(stored.columns)
    else:
        stored = read_layer(
            flags.table, job["layer"], flags.reliability, job["crs"], job["areas_where"]
        )
        columns = flags.column or []
    given = checked_labels(column_labels(look), [*stored.responses, *stored.columns])
    stored = replace(stored, labels=stored.labels | given)
    responses = [
        pick_response(stored.responses, name) for name in flags.response or stored.responses
    ]
    options = MapOptions(
        flags.scheme,
        flags.k,
        look.unit,
        flags.title,
        flags.labels,
        flags.hatch_unreliable,
        look.source,
        look.lang,
    )
    outlines = outlines_of(stored.areas, view_of(look, stored.areas, inputs), stored.has_data())
    single = flags.out.suffix.lower() in (".png", ".pdf", ".svg")
    if single and len(responses) > 1:
        raise InputError(
            f"One file takes one response. Choose with --response: {listing(responses)}."
        )
    folder = flags.out.parent if single else flags.out
    with staged(folder, inputs.read(), flags.overwrite) as scratch:
        if single:
            fields = [
                field
                for name in columns or ["estimate"]
                for field in stored.fields(responses[0], name)
            ]
            save_picture(
                draw_maps(stored, outlines, fields, options, show=False)[0],
                scratch / flags.out.name,
            )
        else:
            save_maps(stored, outlines, scratch, options, columns, responses)
        written = sorted(item.name for item in scratch.iterdir())
    print(f"Wrote to {folder}: {listing(written)}")
