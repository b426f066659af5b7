"""Counts under 10 are hidden: what `bayes` makes of those areas, with their limits and without."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import geosae as gs

AREAS, HIGHEST_HIDDEN = 200, 9
# The level on the link's scale, the range of the areas' sizes, and the argument that takes these.
FAMILIES = {
    "poisson": (np.log(0.002), (500, 50_000), "exposure"),
    "binomial": (-2.0, (15, 600), "trials"),
}
WAYS = {"limits": (0, HIGHEST_HIDDEN), "unsampled": "unsampled"}


def hidden_counts(surveys: int) -> pd.DataFrame:
    """For each family and way: the hidden areas' bias, coverage and errors, over all surveys."""
    rows = []
    for family, (_, _, size) in FAMILIES.items():
        rng, found = np.random.default_rng(0), {way: [] for way in WAYS}
        for _ in range(surveys):
            table = _survey(family, rng)
            hidden = table["cases"].isna().to_numpy()
            for way, suppressed in WAYS.items():
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", gs.errors.GeosaeWarning)
                    options = {"family": family, size: "size", "suppressed": suppressed}
                    estimates = gs.bayes("cases ~ x", table, **options).estimates
                found[way].append(estimates.assign(truth=table["truth"].to_numpy())[hidden])
        for way, parts in found.items():
            own = pd.concat(parts)
            rmse = np.sqrt(((own["estimate"] - own["truth"]) ** 2).mean())
            rows.append(
                {
                    "family": family,
                    "taken as": way,
                    "share hidden": len(own) / (surveys * AREAS),
                    "bias": own["estimate"].sum() / own["truth"].sum() - 1,
                    "coverage": own["truth"].between(own["lower"], own["upper"]).mean(),
                    "stated over true rmse": np.sqrt(own["mse"].mean()) / rmse,
                }
            )
    return pd.DataFrame(rows)


def _survey(family: str, rng: np.random.Generator) -> pd.DataFrame:
    level, sizes, _ = FAMILIES[family]
    x, size = rng.normal(size=AREAS), np.exp(rng.uniform(*np.log(sizes), AREAS)).astype(int)
    eta = level + 0.3 * x + rng.normal(0, 0.4, AREAS)
    truth = np.exp(eta) if family == "poisson" else expit(eta)
    cases = rng.poisson(size * truth) if family == "poisson" else rng.binomial(size, truth)
    shown = np.where(cases > HIGHEST_HIDDEN, cases, np.nan)
    return pd.DataFrame({"x": x, "size": size, "cases": shown, "truth": truth})
