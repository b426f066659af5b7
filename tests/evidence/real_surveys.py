"""Clustered surveys from real populations whose truth is known, through the manual's route."""

import importlib.util

import pandas as pd

import geosae as gs
from tests.support import reference

NAMES = ("chile", "dominican", "king")


def population(name):
    file = reference("").parent / "populations/trial.py"
    spec = importlib.util.spec_from_file_location("trial", file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Population(name)


def fit(people, survey, response, w=None):
    """Means under a logarithm by `fay_herriot`, and rates by `bayes`."""
    direct = gs.direct(survey, response, area="area", weight="weight", cluster="psu")
    table, formula = people.means.join(direct), people.formula(response, area_level=True)
    errors = {"variance": f"{response}_var", "n": "effective_clusters", "w": w}
    if response == "mean":
        return gs.fay_herriot(formula, table, transform="log", **errors)
    return gs.bayes(formula, table, **errors)


def area_level(surveys=50, names=NAMES, neighbours=(False, True)):
    scores = {}
    for name in names:
        people = population(name)
        for spatial in neighbours:
            for response in ("mean", "head_count"):

                def method(survey, seed, people=people, response=response, spatial=spatial):
                    return fit(people, survey, response, people.w if spatial else None)

                scores[name, spatial, response] = people.score(method, surveys).loc[response]
    return pd.concat(scores, names=["population", "neighbours", "response"]).reset_index()
