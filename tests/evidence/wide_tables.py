"""Many candidates on real tables: one column is the truth, and the others predict it."""

import numpy as np
import pandas as pd

import geosae as gs
from tests.support import reference

# Each outcome, with the start of its siblings' names.
OUTCOMES = {
    "ghana": {"noschooling": "noschooling", "lighting1": "lighting", "fuel1": "fuel", "pc": "pc"},
    "jambi": {"R401A1": "R401", "R403": "R403", "R602": "R602", "R1201": "R1201"},
}


def sample(name, outcome, seed, areas=None):
    """With errors whose variances run from 0.2 to 1, and a fifth of the areas unsampled."""
    table = pd.read_csv(reference("").parent / f"populations/wide_{name}.csv", index_col=0)
    rng = np.random.default_rng([list(table).index(outcome), seed])
    table = table if areas is None else table.sample(areas, random_state=rng)
    truth = np.log1p(table[outcome]) if name == "jambi" else table[outcome]
    truth, variances = (truth - truth.mean()) / truth.std(), rng.uniform(0.2, 1, len(table))
    y = (truth + rng.normal(0, variances**0.5)).mask(rng.permutation(len(table)) % 5 == 0)
    table = table.loc[:, ~table.columns.str.startswith(OUTCOMES[name][outcome])]
    noise = pd.DataFrame(rng.normal(size=(len(table), 100)), table.index).add_prefix("noise")
    return pd.concat([table, noise, y.rename("y")], axis=1).assign(v=variances), list(table), truth


def forward(table, candidates):
    chosen = gs.select_covariates("y ~ 1", table, variance="v", candidates=candidates)
    return gs.fay_herriot(chosen.formula, table, variance="v")


METHODS = {
    "none": lambda table, _: gs.fay_herriot("y ~ 1", table, variance="v"),
    "noise": lambda table, _: gs.fay_herriot("y ~ 1", table, variance="v", candidates="noise*"),
    "stepwise": forward,
    "candidates": lambda table, own: gs.fay_herriot("y ~ 1", table, variance="v", candidates=own),
}


def wide_tables(samples=8, names=tuple(OUTCOMES), sizes=(None, 40), methods=tuple(METHODS)):
    found = []
    for name, areas, seed in ((a, b, c) for a in names for b in sizes for c in range(samples)):
        for outcome in OUTCOMES[name]:
            table, candidates, truth = sample(name, outcome, seed, areas)
            for method in methods:
                rows = METHODS[method](table, candidates).estimates.set_axis(truth.index)
                covers = 100 * truth.between(rows["lower"], rows["upper"])
                found.append(
                    {
                        "table": name,
                        "areas": len(table),
                        "method": method,
                        "rmse": ((rows["estimate"] - truth) ** 2).mean(),
                        "coverage": covers.mean(),
                        "unsampled": covers[~rows["sampled"]].mean(),
                    }
                )
    means = pd.DataFrame(found).groupby(["table", "areas", "method"], sort=False).mean()
    return means.assign(rmse=means["rmse"] ** 0.5).reset_index()
