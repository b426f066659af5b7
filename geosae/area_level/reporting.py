"""From the scaled problem back to the user's units."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.area_level.information import Uncertainty
from geosae.area_level.likelihood import Likelihood
from geosae.area_level.problem import Scaling
from geosae.area_level.result import variance_name
from geosae.area_level.spec import AreaSpec
from geosae.linalg.blocks import Array, diagonals
from geosae.modelling.result import information_criteria
from geosae.modelling.tables import Z95, wald_table
from geosae.modelling.transforms import TRANSFORMS


def estimate_columns(
    spec: AreaSpec, transform: str | None, eblup: Array, synthetic: Array, g1: Array, mse: Array
) -> dict[str, Any]:
    """The per-area columns on the natural scale, from those on the model's."""
    link = TRANSFORMS[transform]
    estimate, reach = link.mean(eblup, g1), Z95 * np.sqrt(mse)
    return {
        "direct": spec.direct,
        "direct_se": spec.direct_se,
        "synthetic": link.inverse(synthetic),
        "estimate": estimate,
        "mse": mse / link.slope(estimate) ** 2,
        "interval": (link.inverse(eblup - reach), link.inverse(eblup + reach)),
        "sampled": spec.observed,
    }


def standardised_residuals(fit: Likelihood, scaling: Scaling) -> Array:
    """(y − Xβ̂)/√diag(V), NaN where unobserved."""
    problem = fit.problem
    variance = fit.covariance.effect_variances() + diagonals(problem.sampling)
    variance[~problem.observed] = np.nan
    return scaling.in_table_order((problem.y - fit.synthetic) / np.sqrt(variance))


def log_likelihoods(fit: Likelihood, scaling: Scaling) -> tuple[float, float]:
    """The full and the restricted log-likelihood on the model's scale, with their constants."""
    observed = fit.problem.observed
    shift = -np.log(scaling.unit[observed] * np.sqrt(2 * np.pi)).sum()
    rescaling = np.log(np.abs(scaling.coefficient_map.diagonal()) * np.sqrt(2 * np.pi)).sum()
    return float(fit.full + shift), float(fit.restricted + shift + rescaling)


def criteria(fit: Likelihood, scaling: Scaling) -> dict[str, Any]:
    """The log-likelihood, AIC and BIC."""
    problem = fit.problem
    count = len(fit.beta) + len(problem.pairs) + len(problem.owners)
    return information_criteria(
        log_likelihoods(fit, scaling)[0], count, int(problem.observed.sum())
    )


def parameter_fields(
    spec: AreaSpec, fit: Likelihood, scaling: Scaling, spread: Uncertainty
) -> dict[str, Any]:
    """The result's coefficients, variance parameters and likelihoods."""
    problem, responses = fit.problem, spec.responses
    labels = {
        "response": [
            response for response, design in zip(responses, spec.designs) for _ in design.names
        ],
        "term": [name for design in spec.designs for name in design.names],
    }
    beta = scaling.coefficient_offset + scaling.coefficient_map @ fit.beta
    beta_se = np.linalg.norm(scaling.coefficient_map @ fit.beta_root, axis=1)

    squares = np.outer(scaling.response_scale, scaling.response_scale)
    sigma, rho = fit.sigma * squares, None
    names = [variance_name(responses[b], responses[a]) for a, b in problem.pairs]
    values = [sigma[pair] for pair in problem.pairs]
    units = [squares[pair] for pair in problem.pairs]
    if problem.process is not None:
        rho = np.nan if fit.correlations[0] is None else fit.correlations[0] / scaling.radius
        names, values, units = [*names, "rho"], [*values, rho], [*units, 1 / scaling.radius]
    absent = len(names) - len(spread.covariance)
    covariance = np.pad(spread.covariance, (0, absent), constant_values=np.nan) * np.outer(
        units, units
    )
    errors = np.sqrt(covariance.diagonal())
    known = [] if problem.pairs else list(enumerate(responses))
    return criteria(fit, scaling) | {
        "coefficients": wald_table(labels, beta, beta_se),
        "parameters": wald_table(
            {"name": [variance_name(name, name) for _, name in known] + names},
            [sigma[at, at] for at, _ in known] + values,
            [np.nan] * len(known) + errors.tolist(),
        ),
        "parameter_covariance": pd.DataFrame(covariance, names, names),
        "area_covariance": pd.DataFrame(sigma, responses, responses),
        "rho": rho,
        "restricted_loglik": log_likelihoods(fit, scaling)[1],
    }
