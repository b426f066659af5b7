"""`geosae app`, `geosae weights` and `geosae map`, which fit nothing themselves."""

from geosae.errors import InputError, listing
from geosae.options.job import Job
from geosae.options.steps import Weights
from geosae.options.tools import WeightsFile


def app(job: Job) -> None:
    from geosae.app.serving import serve

    serve(job["port"], job["browser"])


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
    from geosae.pipeline.mapping import run_map

    folder, written = run_map(job)
    print(f"Wrote to {folder}: {listing(written)}")
