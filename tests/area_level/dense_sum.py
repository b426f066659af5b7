"""y = Xβ + group + area + time + e straight from its equations, with dense matrices."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import geosae as gs
from tests.support import area_names, planar_matrix, standardised

NAMES = ["group_variance", "variance[y]", "time_variance", "rho", "time_correlation"]
TRUTH = np.array([0.6, 1.0, 0.5, 0.5, 0.6])


class DenseSum:
    def __init__(self, table, matrix, autocorrelation=0.0, method="reml"):
        self.table, self.W, self.method = table, matrix, method
        self.area = table["area"].str[1:].astype(int).to_numpy()
        self.same = np.equal.outer(self.area, self.area)
        self.lags = np.abs(np.subtract.outer(*[table["year"].to_numpy()] * 2))
        self.together = np.equal.outer(*[table["region"].to_numpy(str)] * 2)
        self.R = np.outer(table.se, table.se) * self.same * autocorrelation**self.lags
        self.X = np.column_stack([np.ones(len(table)), table.x])
        self.seen = table.y.notna().to_numpy()

    def G(self, delta):
        lag = np.eye(len(self.W)) - delta[3] * self.W
        spatial = np.linalg.inv(lag.T @ lag)[self.area][:, self.area]
        return (
            delta[0] * self.together
            + delta[1] * spatial
            + delta[2] * self.same * delta[4] ** self.lags
        )

    def inverse(self, delta):
        seen, found = np.ix_(self.seen, self.seen), np.zeros(self.R.shape)
        found[seen] = np.linalg.inv((self.G(delta) + self.R)[seen])
        return found

    def loglik(self, delta):
        Vi, X, y = self.inverse(delta), self.X, self.table.y.fillna(0).to_numpy()
        gram = X.T @ Vi @ X
        rest = y - X @ np.linalg.solve(gram, X.T @ Vi @ y)
        total = rest @ Vi @ rest - np.linalg.slogdet(Vi[self.seen][:, self.seen])[1]
        return -(total + (self.method == "reml") * np.linalg.slogdet(gram)[1]) / 2

    def best(self):
        bounds = [(0, None)] * 3 + [(-0.99, 0.99)] * 2
        return minimize(lambda delta: -self.loglik(delta), TRUTH, bounds=bounds, tol=1e-13).x

    def at(self, delta):
        """The EBLUP, and the whole matrices of the naive and the analytic MSE."""
        G, Vi, X, y = self.G(delta), self.inverse(delta), self.X, self.table.y.fillna(0).to_numpy()
        H = np.linalg.inv(X.T @ Vi @ X)
        beta, T, P = H @ X.T @ Vi @ y, np.eye(len(G)) - G @ Vi, Vi - Vi @ X @ H @ X.T @ Vi
        steps = 1e-4 * np.eye(5)

        def slope(at, step):
            return (self.G(at + step) - self.G(at - step)) / 2e-4

        first = [slope(delta, step) for step in steps]
        Fi = np.linalg.inv([[np.trace(P @ a @ P @ b) / 2 for a in first] for b in first])
        middle = sum(
            Fi[k, j]
            * (
                2 * first[k] @ Vi @ first[j]
                - (slope(delta + steps[j], steps[k]) - slope(delta - steps[j], steps[k])) / 4e-4
            )
            for k, j in np.ndindex(5, 5)
        )
        if self.method == "ml":
            bias = Fi @ [-np.trace(H @ X.T @ Vi @ part @ Vi @ X) for part in first] / 2
            middle -= np.tensordot(bias, first, 1)
        naive = T @ G + T @ X @ H @ X.T @ T.T
        return X @ beta + G @ Vi @ (y - X @ beta), naive, naive + T @ middle @ T.T


def years(areas=40, periods=(2018, 2019, 2021, 2022), seed=0, autocorrelation=0.0, holes=True):
    """A shuffled long table with its truth, and its weights as a Graph and as a matrix."""
    matrix, rng = (
        standardised(planar_matrix(areas, np.random.default_rng(0))),
        np.random.default_rng(seed),
    )
    table = pd.DataFrame(
        [(f"a{area}", f"r{area % 10}", year) for area in range(areas) for year in periods],
        columns=["area", "region", "year"],
    )
    table = table.assign(x=rng.normal(size=len(table)), se=rng.uniform(0.5, 1.2, len(table)), y=0.0)
    model = DenseSum(table, matrix, autocorrelation)
    table["truth"] = 20 + table.x + np.linalg.cholesky(model.G(TRUTH)) @ rng.normal(size=len(table))
    table["y"] = table.truth + np.linalg.cholesky(model.R) @ rng.normal(size=len(table))
    table["people"] = 100 + 10 * model.area
    if holes:
        table["y"] = table.y.mask((rng.random(len(table)) < 0.1) | (table.area == "a3"))
    w = gs.weights.from_matrix(matrix, area_names(areas))
    return table.sample(frac=1, random_state=seed).reset_index(drop=True), w, matrix


def fit_years(table, w, **options):
    options = {"se": "se", "area": "area", "time": "year", "group": "region", "w": w} | options
    return gs.fay_herriot("y ~ x", table, **options)


def parameters(fit):
    return fit.parameters.set_index("name").loc[NAMES, "estimate"].to_numpy()
