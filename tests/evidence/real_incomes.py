"""Poverty maps from clustered surveys of real populations whose truth is known."""

import numpy as np
import pandas as pd

import geosae as gs
from tests.evidence.real_surveys import NAMES, population

MAIN = ["mean", "head_count", "gap", "gini"]
FURTHER = ["p10", "median", "p90", "quintile_ratio"]
# A yes or no in each population's formula, which splits its areas.
SUBGROUPS = {"chile": "car", "dominican": "internet", "king": "view"}


def fit(people, survey, seed=0, **options):
    options = {"weight": "weight", "cluster": "psu", "w": people.w, "indicators": MAIN} | options
    formula, census = people.formula(), people.census
    return gs.empirical_best(
        formula, survey, census, area="area", line=people.line, seed=seed, **options
    )


def figures(units):
    y = np.sort(units["y"].to_numpy(float))
    lorenz = np.interp([0.2, 0.8, 1], np.linspace(0, 1, len(y) + 1), np.append(0, y.cumsum()))
    found = np.quantile(y, [0.1, 0.5, 0.9])
    return pd.Series([*found, (lorenz[2] - lorenz[1]) / lorenz[0]], FURTHER)


def poverty_maps(surveys=50, names=NAMES, **options):
    scores = {}
    for name in names:
        people = population(name)

        def method(survey, seed, people=people):
            return fit(people, survey, seed, **options)

        scores[name] = people.score(method, surveys)
    return pd.concat(scores, names=["population"]).reset_index()


def further_figures(surveys=50, names=NAMES):
    """Quantiles, the quintile ratio, a relative line and subgroups, scored by the same rules.

    Amounts and ratios are scored relative to their truth, and a subgroup where it has 10 units.
    """
    found = []
    for name in names:
        people, by = population(name), SUBGROUPS[name]
        people.census = people.census.assign(part=(people.census[by] > 0) * 1)
        truth = _further(people.units, people.units["y"].median(), people.line, by, 10)
        for seed in range(surveys):
            survey = people.survey(seed)
            survey["part"] = (survey[by] > 0) * 1
            options = {"lines": {"relative": "60% of median"}, "by": "part"}
            fitted = fit(people, survey, seed, indicators=["head_count", *FURTHER], **options)
            rows = fitted.estimates.set_index(["area", "response"]).join(truth, how="inner")
            found.append(rows.assign(population=name).reset_index())
    rows = pd.concat(found, ignore_index=True)
    unit = rows["truth"].where(rows["response"].isin(FURTHER), 1)
    slack = 0.002 * rows["truth"].isin([0, 1])
    terms = pd.DataFrame(
        {
            "error": (rows["estimate"] - rows["truth"]) / unit,
            "square": ((rows["estimate"] - rows["truth"]) / unit) ** 2,
            "direct": ((rows["direct"] - rows["truth"]) / unit) ** 2,
            "stated": rows["mse"] / unit**2,
            "truth": rows["truth"] / unit,
            "covers": rows["truth"].between(rows["lower"] - slack, rows["upper"] + slack),
        }
    )
    mean = terms.groupby([rows["population"], rows["response"], rows["sampled"]]).mean()
    scores = {
        "bias": 100 * mean["error"] / mean["truth"],
        "gain": np.sqrt(mean["square"] / mean["direct"]),
        "stated": np.sqrt(mean["stated"] / mean["square"]),
        "coverage": 100 * mean["covers"],
    }
    return pd.DataFrame(scores).reset_index()


def whole_populations(surveys=25, names=NAMES):
    """How often `aggregate`'s interval holds the whole population's figure."""
    found = []
    for name in names:
        people, by = population(name), SUBGROUPS[name]
        people.census = people.census.assign(part=(people.census[by] > 0) * 1)
        units = people.units.assign(area="all")
        truth = _further(units, units["y"].median(), people.line, by, 10)["all"]
        truth["head_count"], y = units["head_count"].mean(), np.sort(units["y"])
        truth["gini"] = y @ np.linspace(-1, 1, len(y)) / y.sum()
        for seed in range(surveys):
            survey = people.survey(seed)
            survey["part"] = (survey[by] > 0) * 1
            options = {"by": "part", "indicators": ["head_count", "gini", *FURTHER]}
            fitted = fit(people, survey, seed, **options)
            rows = gs.aggregate(fitted, sizes=fitted.population).set_index("response")
            found.append(rows.join(truth, how="inner").assign(population=name).reset_index())
    rows = pd.concat(found, ignore_index=True)
    scores = {
        "bias": 100 * (rows["estimate"] / rows["truth"] - 1),
        "cv": 100 * rows["rmse"] / rows["estimate"],
        "coverage": 100 * rows["truth"].between(rows["lower"], rows["upper"]),
    }
    return pd.DataFrame(scores).groupby([rows["population"], rows["response"]]).mean().reset_index()


def _further(units, median, line, by, fewest):
    truth = units.groupby("area").apply(figures)
    truth["head_count_relative"] = (units["y"] < 0.6 * median).groupby(units["area"]).mean()
    for level in (0, 1):
        own = units[(units[by] > 0) == level]
        poor = (own["y"] < line).groupby(own["area"])
        truth[f"head_count[part={level}]"] = poor.mean().where(poor.size() >= fewest)
    return truth.rename_axis(columns="response").stack().dropna().rename("truth")
