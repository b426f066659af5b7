"""What a Fay-Herriot fit says of its candidates."""

import numpy as np

from geosae.area_level.fitting import Fitted
from geosae.area_level.mixed_model.likelihood import Likelihood
from geosae.area_level.mixed_model.with_candidates import WithCandidates
from geosae.area_level.spec import AreaSpec
from geosae.candidates.shrinking import Carried
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array


def explained(fit: Likelihood) -> Array:
    """(m, D): Xβ̂, and the candidates' part."""
    covariance = fit.covariance
    if not isinstance(covariance, WithCandidates):
        return fit.synthetic
    pulled = block.inner(covariance.columns, fit.weighted_residual)
    return fit.synthetic + block.combine(covariance.columns, pulled)[:, :, 0] * covariance.variances


def carried(spec: AreaSpec, fitted: Fitted) -> dict[str, Carried]:
    """Each γ̂ is τ²·C′Py, and its error has the covariance τ²·I − τ⁴·C′PC."""
    fit, found = fitted.optimum.likelihood, {}
    covariance = fit.covariance
    if spec.candidates is None or not isinstance(covariance, WithCandidates):
        return {}
    others = covariance.rest.effect_variances() * fitted.scaling.unit**2
    each = np.split(covariance.columns, len(spec.responses), axis=2)
    for at, (response, columns) in enumerate(zip(spec.responses, each)):
        variance, scale = covariance.variances[at], fitted.scaling.response_scale[at]
        mean = variance * block.inner(columns, fit.weighted_residual)[:, 0]
        errors = np.eye(len(mean)) - variance * block.inner(columns, fit.project(columns))
        found[response] = spec.candidates.carried(
            scale * mean,
            scale**2 * variance * errors,
            scale**2 * variance,
            spec.candidates.by_area,
            float(others[:, at].mean()),
        )
    return found
