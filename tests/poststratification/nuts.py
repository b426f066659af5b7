"""A small survey, and its posterior by NumPyro's NUTS, written out with no part of geosae.

`python -m tests.poststratification.nuts` rewrites nuts.json. It needs the `bench` extra.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support import area_names, planar_matrix

STORED, AREAS = Path(__file__).with_name("nuts.json"), 20


def small_case():
    """16 of 20 areas have 1 to 5 clusters of 8; few of them are cases."""
    rng = np.random.default_rng(0)
    links, names = planar_matrix(AREAS, rng), np.array(area_names(AREAS))
    homes = np.repeat(range(16), rng.integers(1, 6, 16))
    psu = np.repeat(range(len(homes)), 8)
    urban, age = (rng.random(len(homes)) < 0.4)[psu] * 1, rng.integers(5, size=len(psu))
    effects = rng.normal(0, 0.6, AREAS)[homes] + rng.normal(0, 0.6, len(homes))
    y = rng.random(len(psu)) < expit(-2.4 + 0.3 * age - 0.8 * urban + effects[psu])
    survey = pd.DataFrame({"area": names[homes[psu]], "psu": psu, "urban": urban, "age": age})
    cells = pd.MultiIndex.from_product([names, [0, 1], range(5)], names=["area", "urban", "age"])
    census = cells.to_frame(index=False).assign(people=rng.integers(5, 150, len(cells)))
    return survey.assign(y=y * 1), census, links


def no_urban_case():
    """The same, but that nobody in a town is a case, and some areas are mostly towns."""
    survey, census, links = small_case()
    in_towns = census["area"].str[1:].astype(int) % 3 == 0
    people = census["people"] * np.where(in_towns & (census["urban"] == 1), 10, 1)
    return survey.assign(y=survey["y"] * (1 - survey["urban"])), census.assign(people=people), links


def sample(spatial, case=small_case):
    import jax
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()
    survey, census, links = case()
    x, cells = survey[["urban", "age"]].to_numpy(), census[["urban", "age"]].to_numpy()
    areas, psu = survey["area"].str[1:].astype(int).to_numpy(), survey["psu"].to_numpy()
    covariance = np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
    values, axes = np.linalg.eigh(covariance / np.exp(np.log(covariance.diagonal()).mean()))
    root = axes[:, 1:] * np.sqrt(values[1:])

    def model():
        draw, normal = numpyro.sample, distributions.Normal
        level, slopes = draw("level", normal(0, 100)), draw("slopes", normal(0, 2.5 / x.std(0)))
        effects = draw("own", normal().expand([AREAS]))
        if spatial:
            share = draw("spatial_share", distributions.Uniform())
            field = root @ draw("field", normal().expand([AREAS - 1]))
            effects = (1 - share) ** 0.5 * effects + share**0.5 * field
        effects = numpyro.deterministic("u", draw("area_sd", distributions.HalfNormal(2)) * effects)
        clusters = draw("v", normal().expand([psu.max() + 1]))
        clusters = draw("cluster_sd", distributions.HalfNormal(2)) * clusters
        eta = level + x @ slopes + effects[areas] + clusters[psu]
        draw("y", distributions.Bernoulli(logits=eta), obs=survey["y"].to_numpy())

    kernel = infer.NUTS(model, target_accept_prob=0.9)
    chain = infer.MCMC(kernel, num_warmup=1000, num_samples=60_000, progress_bar=False)
    chain.run(jax.random.key(0))
    found = {name: np.asarray(own) for name, own in chain.get_samples().items()}
    eta = found["level"][:, None] + found["slopes"] @ cells.T + found["u"].repeat(10, axis=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    spread = found["cluster_sd"][:, None]
    chances = sum(own * expit(eta + node * spread) for node, own in zip(nodes, weights))
    people = census["people"].to_numpy()
    cases = np.random.default_rng(0).binomial(people, chances / weights.sum())
    rates = cases.reshape(-1, AREAS, 10).sum(axis=2) / people.reshape(AREAS, 10).sum(axis=1)
    whole = cases.sum(axis=1) / people.sum()
    names = ["area_sd", *(["spatial_share"] if spatial else []), "cluster_sd"]
    parameters = np.column_stack([found["level"], found["slopes"], *map(found.get, names)])
    summary = {
        "estimate": rates.mean(axis=0),
        "rmse": rates.std(axis=0),
        "lower": np.quantile(rates, 0.025, axis=0),
        "upper": np.quantile(rates, 0.975, axis=0),
        "exceedance": (rates > 0.15).mean(axis=0),
        "whole": np.array([whole.mean(), whole.std()]),
        "parameters": parameters.mean(axis=0),
        "parameter_sds": parameters.std(axis=0),
    }
    return {name: own.round(5).tolist() for name, own in summary.items()}


if __name__ == "__main__":
    found = {"independent": sample(False), "spatial": sample(True)}
    STORED.write_text(json.dumps(found | {"no_urban_case": sample(False, no_urban_case)}) + "\n")
