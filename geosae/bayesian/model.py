"""`bayes`: check the input, find the posterior and build the result."""

from typing import Any

import numpy as np
import pandas as pd

from geosae import limits
from geosae.bayesian import empirical
from geosae.bayesian.integration import Mixture, integrate
from geosae.bayesian.joint import PosteriorJoint, representatives
from geosae.bayesian.marginals import left_out, marginals
from geosae.bayesian.propagation import Model
from geosae.bayesian.result import BayesResult
from geosae.bayesian.scaling import Scaling, core_model
from geosae.bayesian.spec import Spec, build_spec
from geosae.bayesian.suppression import checked_suppressed
from geosae.errors import (
    BoundaryWarning,
    GeosaeError,
    InputError,
    collect_warnings,
    listing,
    warn,
    warn_unless_converged,
)
from geosae.inputs.sampling_errors import SamplingErrors
from geosae.inputs.structure import structure_title
from geosae.io.keys.columns import as_list
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.options.area_level import Bayes
from geosae.options.declaring import part
from geosae.options.functions import recorded, takes
from geosae.progress import step
from geosae.replicates import check_seed
from geosae.results.figures import Provenance
from geosae.results.intervals import Estimated
from geosae.results.ranges import plain_range, warn_of_impossible
from geosae.results.reliability import thresholds_of
from geosae.results.tables import estimates_table, long_table, wald_table
from geosae.results.tails import far_tailed, warn_of_medians, without_tails
from geosae.weights.alignment import aligned_weights
from geosae.weights.graph import rule_of

_FAMILY_NAMES = {"binomial": "binomial", "poisson": "Poisson", "normal": "normal"}


@takes(Bayes)
def bayes(call: Bayes) -> BayesResult:
    """Fit a Bayesian area-level model to rates or counts. A rate of 0 is data.

    With `w` the area effect is BYM2, for which only the links count.
    """
    prior_scale, seed, w = call.prior_scale, call.seed, call.w
    check_seed(seed)
    if not isinstance(prior_scale, int | float | np.number) or not 0 < prior_scale < np.inf:
        raise InputError(f"prior_scale={prior_scale!r} must be a positive number.")
    thresholds = thresholds_of(call.reliability)
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(call)
        rows, responses = spec.rows, [spec.response]
        weights = None if w is None else aligned_weights(w, rows.ids, False, spec.names)
        # Each integration point keeps a few numbers for each row.
        limits.check_memory(
            len(rows.area) * (8 * 8 * 150 + 4000),
            f"A fit of {len(rows.area):,} rows",
            "Fit one region at a time.",
        )
        model, scaling = core_model(spec, weights, prior_scale, call.parts == "own")
        mixture, spreads, boundary = _posterior(model, call.method, seed)
        with step("Summing up each area"):
            marginal, mean, variance = marginals(model.family, mixture, scaling.natural)
            left_mean, left_variance, loo = left_out(model.family, mixture)
        back, beta = scaling.back, mixture.mean(lambda state: state.beta)
        lower, median, upper = (scaling.in_table(marginal.quantile(p)) for p in (0.025, 0.5, 0.975))
        moments = Estimated(mean[back], variance[back], lower, upper)
        tailed = far_tailed(moments)
        estimate, mse, _, _ = without_tails(moments, median, tailed)
        warn_of_medians(tailed[:, None], responses, rows.labels)
        ranges = np.array(
            [
                plain_range(spec.data.direct, call.per)
                if call.family == "normal"
                else spec.link.domain
            ]
        )
        warn_of_impossible(estimate[:, None], ranges, responses, rows)
    estimates = estimates_table(
        rows,
        responses,
        thresholds,
        direct=spec.data.direct,
        direct_se=spec.data.direct_se,
        synthetic=scaling.in_table(model.design @ beta),
        estimate=estimate,
        mse=mse,
        interval=(lower, upper),
        sampled=spec.observed,
        shrinkage=mixture.mean(lambda state: state.sites.precision * state.tilted.variance)[back],
    )
    errors = {name: entries[0] for name, entries in part(call, SamplingErrors).given.items()}
    options = recorded(call, formula=as_list(call.formula), weights=rule_of(w), **errors)
    if call.suppressed is not None:
        options["suppressed"] = checked_suppressed(call.suppressed, True)
    title = f"{call.method} Bayes {_FAMILY_NAMES[call.family]} model"
    if w is not None:
        title = f"spatial {title}"
    rescaling = spec.observed.sum() * float(np.log(scaling.unit))
    joint = PosteriorJoint(
        (scaling.offset + scaling.unit * marginal.centre)[back, None],
        scaling.unit * marginal.spread[back, None],
        seed,
        model,
        representatives(mixture),
        marginal,
        scaling,
        np.sqrt(mse),
    )
    return BayesResult(
        title=title[0].upper() + title[1:] + structure_title(rows),
        options=options,
        estimates=estimates,
        mse_components=long_table(rows, responses, _components(mixture, marginal.spread, scaling)),
        loo=loo - rescaling,
        loglik=np.nan,
        restricted_loglik=np.nan,
        aic=np.nan,
        bic=np.nan,
        design_effect=spec.data.design_effect,
        thresholds=thresholds,
        rows=rows,
        ranges=ranges,
        joint=joint,
        link=spec.link,
        converged=mixture.converged,
        boundary=boundary,
        warnings=tuple(warnings),
        provenance=Provenance.of(call.data, rows.ids, spec.names, weights, rows.left_out),
        _hidden=spec.data.hidden,
        _medians=tailed[:, None],
        _family=model.family.part(back),
        _left_out=(left_mean[back], left_variance[back]),
        _effects=scaling.unit * (marginal.centre - model.design @ beta)[back],
        **_parameter_fields(spec, model, scaling, mixture, spreads),
    ).with_reliability(thresholds)


def _posterior(model: Model, method: str, seed: int) -> tuple[Mixture, Array | None, bool]:
    """With the standard errors of an empirical fit, and whether it is on a boundary."""
    spreads, at_bound = None, []
    try:
        with step("Fitting the model") as advance:
            if method == "hierarchical":
                mixture = integrate(model, seed, advance)
            else:
                found = empirical.maximise(model, advance)
                mixture, spreads, at_bound = found.mixture, found.errors, found.at_bound
    except np.linalg.LinAlgError as error:
        raise GeosaeError(
            f"The model did not converge ({error}). Look for very few cases, or a covariate that "
            "parts the areas with cases from those without."
        ) from error
    warn_unless_converged(mixture.converged)
    if at_bound:
        values = [f"{name} = {mixture.states[0].parameters[name]:.3g}" for name in at_bound]
        warn(
            BoundaryWarning,
            f"The fit stopped on the boundary: {listing(values)}. "
            'Its intervals treat that as known, and may be too narrow. method="hierarchical" '
            "allows for the doubt.",
        )
    return mixture, spreads, bool(at_bound)


def _components(mixture: Mixture, spread: Array, scaling: Scaling) -> dict[str, Array]:
    """The posterior variance of η: were all parameters known, from β, and from the variances."""
    within = mixture.mean(lambda state: state.tilted.variance)
    g2 = mixture.mean(lambda state: state.from_beta)
    parts = {"g1": within - g2, "g2": g2, "g3": spread**2 - within}
    return {
        name: np.maximum(part, 0)[scaling.back] * scaling.unit**2 for name, part in parts.items()
    }


def _parameter_fields(
    spec: Spec, model: Model, scaling: Scaling, mixture: Mixture, spreads: Array | None
) -> dict[str, Any]:
    beta, to_user = mixture.mean(lambda state: state.beta), scaling.beta_map
    variances = mixture.mean(
        lambda state: (
            ((to_user @ state.beta_root) ** 2).sum(axis=1) + (to_user @ (state.beta - beta)) ** 2
        )
    )
    names = model.latent.names
    units = np.array([scaling.unit if name.endswith("_sd") else 1.0 for name in names])
    points = np.array([list(state.parameters.values()) for state in mixture.states]) * units
    means = mixture.weights @ points
    errors = (
        np.sqrt(mixture.weights @ (points - means) ** 2) if spreads is None else spreads * units
    )
    if "time_sd" in names and "time_correlation" not in names:
        names, means, errors = (
            [*names, "time_correlation"],
            np.append(means, 0),
            np.append(errors, np.nan),
        )
    parameters = wald_table({"name": names}, means, errors)
    # A standard deviation or a share is above 0 by construction, so there is nothing to test.
    parameters.loc[parameters["name"] != "time_correlation", ["z", "p"]] = np.nan
    response = [spec.response]
    return {
        "coefficients": wald_table(
            {"response": spec.response, "term": spec.design.names},
            scaling.beta_offset + to_user @ beta,
            np.sqrt(variances),
        ),
        "parameters": parameters,
        "area_covariance": pd.DataFrame(mixture.weights @ points[:, 0] ** 2, response, response),
    }
