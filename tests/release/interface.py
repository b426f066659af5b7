"""The public calls, result attributes and flags of the installed geosae, as plain data.

`python tests/release/interface.py` prints them. Each release's folder has its interface.json.
"""

import inspect
import json
from functools import reduce

from typer.main import get_command

import geosae as gs
from geosae import errors
from geosae.cli import app


def calls():
    modules = ("weights", "plots", "datasets")
    inner = [f"{module}.{name}" for module in modules for name in getattr(gs, module).__all__]
    found = {name: reduce(getattr, name.split("."), gs) for name in [*gs.__all__, *inner]}
    return {
        name: [
            f"{part.name} {part.kind.name} "
            + repr("required" if part.default is part.empty else part.default)
            for part in inspect.signature(value).parameters.values()
        ]
        if inspect.isfunction(value)
        else []
        for name, value in found.items()
    }


def flags():
    return {
        name: {
            flag: f"{'required' if option.required else option.default}"
            + " repeatable" * option.multiple
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("--")
        }
        for name, command in get_command(app).commands.items()
    }


def attributes():
    java, states = gs.datasets.central_java(), gs.datasets.cigarettes()
    means = states.data.groupby("state").mean()
    made = gs.datasets.households(5000)
    things = {
        "bayes": gs.bayes("y1 ~ x1", java.data, family="normal", se="se1"),
        "empirical_best": gs.empirical_best(
            "income ~ schooling", made.data, made.census, area="district", line=450_000, mse=None
        ),
        "selection": gs.select_covariates("food ~ x1", java.data, se="food_se"),
        "fay_herriot": gs.fay_herriot("food ~ x1", java.data, se="food_se"),
        "nested_error": gs.nested_error("logc ~ logp", states.data, area="state", population=means),
        "spatial_panel": gs.spatial_panel(
            "logc ~ logp", states.data, area="state", time="year", model="none"
        ),
        "dataset": java,
        "description": gs.weights.describe(gs.weights.queen(java.areas)),
    }
    named = {name: [key for key in dir(thing) if key[0] != "_"] for name, thing in things.items()}
    named |= {
        f"{name}.{table}": list(getattr(thing, table))
        for name, thing in things.items()
        for table in ("estimates", "mse_components", "options")
        if hasattr(thing, table)
    }
    return named | {"errors": [name for name in dir(errors) if name.endswith(("Error", "Warning"))]}


if __name__ == "__main__":
    print(json.dumps({"calls": calls(), "flags": flags(), "attributes": attributes()}, indent=1))
