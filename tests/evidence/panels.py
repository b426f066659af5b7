"""Panels of 100 areas whose true model is known."""

import numpy as np
import pandas as pd

import geosae as gs
from tests.support import area_names, planar_matrix, standardised

AREAS = 100


def the_map(rng, areas=AREAS):
    matrix = planar_matrix(areas, rng)
    return gs.weights.from_matrix(matrix, area_names(areas)), standardised(matrix)


def as_table(y, x):
    areas, periods = y.shape
    keys = {"area": np.repeat(area_names(areas), periods), "time": np.tile(range(periods), areas)}
    return pd.DataFrame(keys | {"y": y.ravel(), "x": x.ravel()})


def serial(rng, shape, correlation):
    """A stationary AR(1) of variance 1 in each row."""
    values = rng.normal(size=shape)
    for at in range(1, shape[1]):
        values[:, at] = (
            correlation * values[:, at - 1] + (1 - correlation**2) ** 0.5 * values[:, at]
        )
    return values


def true_impacts(spread, beta, theta, matrix):
    whole = spread @ (beta * np.eye(len(matrix)) + theta * matrix)
    direct, total = whole.diagonal().mean(), whole.sum(axis=1).mean()
    return {"direct": direct, "indirect": total - direct, "total": total}


def misses(fit, truths, impacts=(), horizon=None):
    """Each figure's error, and whether its 95% interval holds the truth."""
    known = pd.concat([fit.coefficients.set_index("term"), fit.parameters.set_index("name")])
    found = {name: (known["estimate"][name] - truths[name], known["se"][name]) for name in truths}
    table = fit.impacts()
    row = (table[table["horizon"] == horizon] if horizon else table).iloc[0]
    found |= {name: (row[name] - impacts[name], row[f"{name}_se"]) for name in impacts}
    return [
        {"of": name, "bias": miss, "coverage": 100 * (abs(miss) < 1.96 * se)}
        for name, (miss, se) in found.items()
    ]


CLUSTERED = (
    ("lag", "fixed"),
    ("lag", "random"),
    ("durbin", "twoways"),
    ("durbin", "twoways, corrected"),
    ("sdem", "fixed"),
    ("sarar", "fixed"),
)


def _effects(name):
    return {"effects": name.removesuffix(", corrected"), "bias_corrected": "corrected" in name}


def clustered(samples=300, cases=CLUSTERED, kinds=("model", "cluster")):
    """8 periods. The covariate and the errors persist, and are large in the same areas."""
    found = []
    for model, effects in cases:
        rng = np.random.default_rng(0)
        w, matrix = the_map(rng)
        spread, size = (
            np.linalg.inv(np.eye(AREAS) - 0.4 * matrix),
            rng.lognormal(0, 0.4, (AREAS, 1)),
        )
        theta, has_lag = 0.5 * (model in ("durbin", "sdem")), model != "sdem"
        impacts = true_impacts(spread if has_lag else np.eye(AREAS), 1, theta, matrix)
        for _ in range(samples):
            x, errors = (size * serial(rng, (AREAS, 8), 0.8) for _ in range(2))
            errors = spread @ errors if model in ("sdem", "sarar") else errors
            y = x + theta * matrix @ x + rng.normal(size=(AREAS, 1)) + errors
            table = as_table(spread @ y if has_lag else y, x)
            for kind in kinds:
                options = {"model": model, "effects": effects, "standard_errors": kind}
                given = options | _effects(effects)
                fit = gs.spatial_panel("y ~ x", table, area="area", time="time", w=w, **given)
                found += [options | own for own in misses(fit, {"x": 1, "rho": 0.4}, impacts)]
    keys = ["model", "effects", "standard_errors"]
    return pd.DataFrame(found).pivot_table("coverage", keys, "of").reset_index()


def common_shocks(samples=300, periods=(10, 30, 60)):
    """A lag model whose covariate and errors each have a persistent factor that areas load on."""
    found = []
    for length in periods:
        rng = np.random.default_rng(0)
        w, matrix = the_map(rng)
        spread = np.linalg.inv(np.eye(AREAS) - 0.4 * matrix)
        loadings = rng.normal(0, 0.5, (AREAS, 1))
        for _ in range(samples):
            x, errors = (
                loadings * serial(rng, (1, length), 0.3) + rng.normal(size=(AREAS, length))
                for _ in range(2)
            )
            table = as_table(spread @ (x + errors), x)
            for kind in ("cluster", "driscoll_kraay"):
                options = {"effects": "fixed", "standard_errors": kind}
                fit = gs.spatial_panel("y ~ x", table, area="area", time="time", w=w, **options)
                case = {"periods": length, "standard_errors": kind}
                found += [case | own for own in misses(fit, {"x": 1, "rho": 0.4})]
    return (
        pd.DataFrame(found)
        .pivot_table("coverage", ["periods", "standard_errors"], "of")
        .reset_index()
    )


TAU, ETA, RHO = 0.5, -0.1, 0.3


def dynamic_table(rng, matrix, periods, by_period=False, tau=TAU):
    """After a run-in of 30 periods."""
    areas, length = len(matrix), periods + 30
    spread, effects = np.linalg.inv(np.eye(areas) - RHO * matrix), rng.normal(size=areas)
    x, y = rng.normal(size=(areas, length)), np.zeros((areas, length))
    for at in range(1, length):
        past = tau * y[:, at - 1] + ETA * matrix @ y[:, at - 1]
        shocks = rng.normal(size=areas) + by_period * rng.normal()
        y[:, at] = spread @ (past + x[:, at] + effects + shocks)
    return as_table(y[:, 30:], x[:, 30:])


DYNAMIC = (("fixed", 10), ("twoways", 10), ("fixed", 5), ("fixed", 20))


def dynamic(samples=300, cases=DYNAMIC):
    """The periods count the first, which is only given. The impacts are the long-run ones."""
    found = []
    for effects, periods in cases:
        rng = np.random.default_rng(0)
        w, matrix = the_map(rng)
        long_run = np.linalg.inv((1 - TAU) * np.eye(AREAS) - (RHO + ETA) * matrix)
        truths = {"y(t-1)": TAU, "W*y(t-1)": ETA, "rho": RHO, "x": 1}
        for _ in range(samples):
            table = dynamic_table(rng, matrix, periods, effects == "twoways")
            fit = gs.spatial_panel(
                "y ~ x", table, area="area", time="time", w=w, effects=effects, dynamic=True
            )
            rows = misses(fit, truths, true_impacts(long_run, 1, 0, matrix), "long")
            found += [{"effects": effects, "periods": periods} | own for own in rows]
    return pd.DataFrame(found).groupby(["effects", "periods", "of"], as_index=False).mean()
