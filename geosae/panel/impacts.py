"""Direct, indirect and total effects, with standard errors by the delta method."""

import numpy as np
import pandas as pd

from geosae.linalg.blocks import Array
from geosae.linalg.sar import Precision
from geosae.panel.information import Traces
from geosae.panel.likelihood import Space
from geosae.panel.spec import lagged_name
from geosae.results.tables import wald_table


def multipliers(space: Space | None, rho: float, trace: Traces) -> Array:
    """[direct, total] x [own covariate, its lag] x [value, slope in ρ].

    With S = (I − ρW)⁻¹ these are the mean diagonal and mean row sum of S and of SW.
    """
    if space is None:
        return np.array([[[1.0, 0], [0, 0]]] * 2)
    areas, precision = space.process.areas, Precision(space.process, rho)
    direct = np.array(
        [[areas + rho * trace.plain, trace.plain + rho * trace.square], [trace.plain, trace.square]]
    )
    sums = precision.spread(np.column_stack([np.ones(areas), space.weights.sum(axis=1)]))
    total = np.column_stack([sums.sum(axis=0), precision.spread(space.weights @ sums).sum(axis=0)])
    return np.array([direct, total]) / areas


def impact_table(
    covariates: list[str], terms: list[str], beta: Array, covariance: Array, factors: Array
) -> pd.DataFrame:
    """A row per covariate. `covariance` is that of β, then ρ."""
    table = pd.DataFrame({"term": pd.Index(covariates, dtype="str")})
    kinds = {"direct": factors[0], "indirect": factors[1] - factors[0], "total": factors[1]}
    for kind, factor in kinds.items():
        gradients = np.zeros((len(covariates), len(beta) + 1))
        for row, covariate in enumerate(covariates):
            for name, (value, slope) in zip((covariate, lagged_name(covariate)), factor):
                if name in terms:
                    gradients[row, terms.index(name)] = value
                    gradients[row, -1] += slope * beta[terms.index(name)]
        errors = np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0))
        tests = wald_table({}, gradients[:, :-1] @ beta, errors)
        table[kind], table[f"{kind}_se"], table[f"{kind}_p"] = tests["estimate"], errors, tests["p"]
    return table
