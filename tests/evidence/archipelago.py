"""Maps in separate parts, fitted with and without a level for each part."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

import geosae as gs
from geosae.errors import muted
from tests.support import REFERENCE, area_names, planar_matrix

POPULATIONS = REFERENCE.parent / "populations"
NOISE = 0.45


def indonesia_map():
    districts = pd.read_csv(POPULATIONS / "indonesia.csv", dtype={"id": str}).set_index("id")
    return districts, gs.weights.from_edges(pd.read_csv(POPULATIONS / "indonesia_queen.csv"))


def made_up_map(sizes, rng):
    """The 0/1 links, their weights, and each area's part. A part has 1 area, or 3 or more."""
    links = block_diag(*(planar_matrix(size, rng) if size > 1 else [[0.0]] for size in sizes))
    ids = np.array(area_names(len(links)))
    first, second = np.nonzero(links + np.diag(links.sum(axis=1) == 0))
    edges = {"area": ids[first], "neighbor": ids[second], "weight": links[first, second]}
    part = pd.Series(np.repeat(np.arange(len(sizes)), sizes), ids)
    return links, gs.weights.from_edges(pd.DataFrame(edges)), part


def survey(truth, rng):
    """Normal errors, with a quarter of the areas unsampled."""
    y = truth + rng.normal(0, NOISE, len(truth))
    return pd.DataFrame({"y": y.mask(rng.permutation(len(y)) < len(y) / 4), "se": NOISE})


def fit_normal(table, w, parts, **options):
    return gs.bayes("y ~ 1", table, family="normal", se="se", w=w, parts=parts, **options)


def _scores(fit, truth, regions):
    areas = fit.estimates.set_index("area").loc[truth.index]
    means = gs.aggregate(fit, regions, sizes=pd.Series(1, truth.index))
    true_means = truth.groupby(regions).mean()[means.iloc[:, 0]].to_numpy()
    return {
        "rmse": ((areas.estimate - truth) ** 2).mean(),
        "coverage": truth.between(areas.lower, areas.upper).mean(),
        "island_rmse": ((means.estimate - true_means) ** 2).mean(),
        "island_coverage": ((means.lower <= true_means) & (true_means <= means.upper)).mean(),
    }


def _compared(surveys, draw):
    """`draw` makes a survey, and returns a function from `parts` to its scores."""
    rng, rows = np.random.default_rng(0), []
    with muted():
        for _ in range(surveys):
            score = draw(rng)
            rows += [{"parts": parts, **score(parts)} for parts in ("own", "zero")]
    table = pd.DataFrame(rows).groupby("parts").mean()
    return table.assign(**np.sqrt(table.filter(like="rmse"))).reset_index()


def indonesia(surveys=50):
    """The log regional product of 500 districts in 61 parts, and its mean on eight islands."""
    districts, w = indonesia_map()

    def draw(rng):
        table = survey(districts.log_gdp, rng)
        return lambda parts: _scores(
            fit_normal(table, w, parts), districts.log_gdp, districts.island
        )

    return _compared(surveys, draw)


def distant_islands(surveys=50):
    """Rates from 30 trials on four islands of 25 areas, whose logits are 5 area-sds apart."""

    def draw(rng):
        _, w, part = made_up_map([25] * 4, rng)
        truth = expit(part - 3 + rng.normal(0, 0.2, len(part)))
        table = pd.DataFrame({"y": rng.binomial(30, truth), "n": 30}, part.index)
        return lambda parts: _scores(
            gs.bayes("y ~ 1", table, trials="n", w=w, parts=parts), truth, "i" + part.astype(str)
        )

    return _compared(surveys, draw)


def islets(surveys=50):
    """A mainland of 80 areas and four islets that are like it. The last is never sampled."""

    def draw(rng):
        links, w, part = made_up_map([80, 3, 1, 1, 1], rng)
        white = rng.normal(size=len(part))
        smooth = links @ white / np.sqrt(np.maximum(links.sum(axis=1), 1))
        truth = pd.Series(0.35 * (white + smooth), part.index)
        table = survey(truth, rng)
        table.loc[part.index[-1], "y"] = np.nan

        def score(parts):
            areas = fit_normal(table, w, parts).estimates.set_index("area").loc[part.index]
            return {
                "rmse": ((areas.estimate - truth) ** 2).mean(),
                "coverage": truth.between(areas.lower, areas.upper).mean(),
                "islet_width": (areas.upper - areas.lower).iloc[-1],
            }

        return score

    return _compared(surveys, draw)
