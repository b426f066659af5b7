"""Simulations with known truth. `make simulations` prints them; the tests run them briefly."""

import sys

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import geosae as gs
from geosae.errors import muted
from tests.area_level.dense_sum import fit_years, years
from tests.evidence import (
    archipelago,
    hidden_counts,
    hot_spots,
    panels,
    real_incomes,
    real_surveys,
    wide_tables,
    yes_or_no,
)
from tests.support import area_names, planar_matrix, standardised


def covered(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def rates(surveys=100):
    """60 areas of 40 blocks of 25 people. Samples of 10 to 30: simple, or 5 to a block."""
    rows = []
    for level, clustered in [
        (level, kind) for level in (0.25, 0.07, 0.02) for kind in (False, True)
    ]:
        rng = np.random.default_rng(0)
        x = pd.Series(rng.normal(size=60), area_names(60))
        odds = logit(level) - 0.25 + 0.5 * x.to_numpy() + rng.normal(0, 0.4, 60)
        people = (
            rng.random((60, 40, 25))
            < expit(odds[:, None] + rng.normal(0, 0.4, (60, 40)))[:, :, None]
        )
        truth, found = people.mean(axis=(1, 2)), []
        for _ in range(surveys):
            drawn = []
            for area, blocks in enumerate(rng.integers(2, 7, 60)):
                chosen = rng.choice(1000, 5 * blocks, replace=False)
                if clustered:
                    chosen = np.ravel(
                        [
                            25 * block + rng.choice(25, 5, replace=False)
                            for block in rng.choice(40, blocks, replace=False)
                        ]
                    )
                drawn += [(x.index[area], at // 25, people[area].flat[at]) for at in chosen]
            design = {"strata": "area", "cluster": "block"} if clustered else {}
            table = gs.direct(
                pd.DataFrame(drawn, columns=["area", "block", "y"]), "y", area="area", **design
            )
            fit = gs.bayes(
                "y ~ x", table.assign(x=x), variance="y_var", n="effective_clusters"
            ).estimates
            found.append([fit.estimate - truth, fit.direct - truth, covered(fit, truth)])
        model, direct, inside = np.swapaxes(found, 0, 1)
        facts = {"rate": truth.mean(), "clustered": clustered, "bias": model.mean() / truth.mean()}
        rows.append(
            facts
            | {
                "rmse_over_direct": np.sqrt((model**2).mean() / (direct**2).mean()),
                "coverage": inside.mean(),
            }
        )
    return pd.DataFrame(rows)


def time(surveys=300):
    """60 areas in 10 regions over 4 years, with all effects."""
    found, chances = [], []
    for seed in range(surveys):
        table, w, _ = years(60, range(2020, 2024), seed, holes=False)
        table = table.sort_values(["area", "year"])
        fit, last = fit_years(table, w), table[table.year == 2023]
        truth, by_area = table.truth.to_numpy(), last.set_index("area")
        regions = gs.aggregate(fit, by_area.region, sizes=by_area.people)
        sums = (
            table.assign(total=table.truth * table.people)
            .groupby(["region", "year"])[["total", "people"]]
            .sum()
        )
        means = (sums.total / sums.people)[pd.MultiIndex.from_frame(regions[["area", "time"]])]
        single = fit_years(last, w, time=None).estimates
        found.append(
            {
                "areas": covered(fit.estimates, truth).mean(),
                "regions": covered(regions, means.to_numpy()).mean(),
                "changes": covered(gs.change(fit, 2020, 2023), truth[3::4] - truth[::4]).mean(),
                "ranks": covered(
                    gs.ranks(fit), stats.rankdata(-truth.reshape(-1, 4), axis=0).ravel()
                ).mean(),
                "four_years": np.mean((fit.estimates.estimate.to_numpy() - truth)[3::4] ** 2),
                "one_year": np.mean((single.estimate.to_numpy() - truth[3::4]) ** 2),
            }
        )
        chances.append(
            pd.DataFrame({"said": gs.exceedance(fit, 20.5)["probability"], "was": truth > 20.5})
        )
    means, chances = pd.DataFrame(found).mean(), pd.concat(chances)
    bins = chances.groupby(np.minimum(chances.said // 0.2, 4).to_numpy()).mean()
    means["calibration"] = (bins.said - bins.was).abs().max()
    means["rmse_over_one_year"] = np.sqrt(means.pop("four_years") / means.pop("one_year"))
    return means.to_frame().T


def census(surveys=100, replicates=100):
    """50 areas of 300 households, of which 40 have a sample of 20."""
    rng, rows = np.random.default_rng(0), []
    area = np.repeat(range(50), 300)
    households = pd.DataFrame({"area": area, "x": rng.normal(rng.normal(0, 0.5, 50)[area])})
    survey = households[(np.arange(len(area)) % 300 < 20) & (area < 40)]
    names, line = ["mean", "head_count", "gap"], 0.6 * np.exp(9)
    for skewed in (False, True):

        def incomes(table, effects, skewed=skewed):
            noise = (
                (rng.chisquare(6, len(table)) - 6) / 12**0.5
                if skewed
                else rng.normal(size=len(table))
            )
            return np.exp(9 + 0.3 * table.x + effects[table.area] + 0.5 * noise)

        found = []
        for seed in range(surveys):
            effects = rng.normal(0, 0.15, 50)
            y, drawn = incomes(households, effects), survey.assign(y=incomes(survey, effects))
            fit = gs.empirical_best(
                "y ~ x", drawn, households, area="area", line=line, replicates=replicates, seed=seed
            )
            values = pd.DataFrame(dict(zip(names, (y, y < line, (1 - y / line).clip(0)))))
            truth = values.groupby(area).mean().loc[fit.rows.ids.astype(int)].to_numpy().ravel("F")
            table = fit.estimates
            found.append(
                table.assign(
                    truth=truth, square=(table.estimate - truth) ** 2, inside=covered(table, truth)
                )
            )
        means = (
            pd.concat(found)
            .groupby("response", sort=False)[["estimate", "truth", "square", "mse", "inside"]]
            .mean()
        )
        facts = {
            "skewed": skewed,
            "bias": means.estimate / means.truth - 1,
            "stated_over_true": np.sqrt(means.mse / means.square),
        }
        rows.append(pd.DataFrame(facts | {"coverage": means.inside}).reset_index())
    return pd.concat(rows)


def panel(surveys=300):
    """A random-effects lag model, 100 areas over 5 periods, without a tenth of its responses."""
    rng, found = np.random.default_rng(0), []
    matrix = standardised(planar_matrix(100, rng))
    w = gs.weights.from_matrix(matrix, area_names(100))
    for _ in range(surveys):
        x = rng.normal(size=(100, 5))
        y = np.linalg.solve(
            np.eye(100) - 0.4 * matrix, 1 + x + rng.normal(size=(100, 1)) + rng.normal(size=x.shape)
        )
        y[rng.random(y.shape) < 0.1] = np.nan
        table = pd.DataFrame(
            {
                "area": np.repeat(area_names(100), 5),
                "time": np.tile(range(5), 100),
                "x": x.ravel(),
                "y": y.ravel(),
            }
        )
        for rule in ("predict", "drop"):
            fit = gs.spatial_panel("y ~ x", table, area="area", time="time", w=w, incomplete=rule)
            for name, row, truth in (
                ("rho", fit.parameters.iloc[0], 0.4),
                ("beta", fit.coefficients.iloc[1], 1),
            ):
                miss = row["estimate"] - truth
                found.append(
                    {
                        "rule": rule,
                        "of": name,
                        "bias": miss,
                        "coverage": abs(miss) < 1.96 * row["se"],
                    }
                )
    return pd.DataFrame(found).groupby(["rule", "of"], as_index=False).mean()


CASES = {
    "real_surveys": real_surveys.area_level,
    "real_incomes": real_incomes.poverty_maps,
    "further_figures": real_incomes.further_figures,
    "whole_populations": real_incomes.whole_populations,
    "real_rates": yes_or_no.real_rates,
    "favoured_cases": yes_or_no.favoured_cases,
    "wide_tables": wide_tables.wide_tables,
    "rates": rates,
    "hidden_counts": hidden_counts.hidden_counts,
    "hot_spots": hot_spots.hot_spots,
    "indonesia": archipelago.indonesia,
    "distant_islands": archipelago.distant_islands,
    "islets": archipelago.islets,
    "time": time,
    "census": census,
    "panel": panel,
    "clustered": panels.clustered,
    "common_shocks": panels.common_shocks,
    "dynamic": panels.dynamic,
}

if __name__ == "__main__":
    with muted():
        for name in sys.argv[1:] or CASES:
            print(f"{name}\n{CASES[name]().round(3).to_string(index=False)}\n", flush=True)
