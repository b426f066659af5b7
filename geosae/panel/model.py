"""`spatial_panel`: check the input, fit and build the result."""

import numpy as np
import pandas as pd

from geosae.errors import (
    BoundaryWarning,
    InputError,
    collect_warnings,
    warn,
    warn_unless_converged,
)
from geosae.inputs.estimable import inflation_factors
from geosae.inputs.formula import Design
from geosae.linalg.threads import single_thread
from geosae.options.functions import recorded, takes
from geosae.options.panel import SpatialPanel
from geosae.panel.fitting import Fitted, decompose, fit_panel
from geosae.panel.impacts import impact_table, multipliers
from geosae.panel.likelihood import Space
from geosae.panel.reporting import estimates_table, parameter_table, squared_correlation
from geosae.panel.result import PanelResult
from geosae.panel.spec import Panel, build_panel, for_effects, with_islands, with_spatial_lags
from geosae.panel.terms import Form
from geosae.progress import step
from geosae.results.figures import Provenance
from geosae.results.result import information_criteria
from geosae.results.tables import wald_table
from geosae.weights.alignment import aligned_weights
from geosae.weights.graph import rule_of

_MODELS = {
    "lag": "spatial lag",
    "error": "spatial error",
    "durbin": "spatial Durbin",
    "sarar": "spatial SARAR",
    "none": "non-spatial",
}
_EFFECTS = {
    "random": "Random-effects",
    "random_twoways": "Two-way random-effects",
    "fixed": "Fixed-effects",
    "twoways": "Two-way fixed-effects",
    "pooled": "Pooled",
}


@takes(SpatialPanel)
def spatial_panel(call: SpatialPanel) -> PanelResult:
    """Fit a spatial panel model by exact maximum likelihood.

    With model="none", `w` serves only the diagnostics.
    """
    w, model, effects, time = call.w, call.model, call.effects, call.time
    if w is None and model != "none":
        raise InputError(
            f'model="{model}" needs spatial weights: pass w= (--areas), or use model="none".'
        )
    if time is None and effects == "random":
        effects = "pooled"
    kind = {"twoways": "fixed", "random_twoways": "random"}.get(effects, effects)
    form = Form(
        model.replace("durbin", "lag"), kind, effects == "random_twoways", bool(call.bias_corrected)
    )
    if call.island_intercept and not form.has_lag:
        raise InputError('island_intercept= goes with a lag: model="lag", "durbin" or "sarar".')

    with collect_warnings() as warnings, single_thread(), step("Fitting the model"):
        panel = build_panel(call)
        covariates = [term for term, constant in zip(panel.terms, panel.constant) if not constant]
        space = (
            None
            if w is None
            else Space(aligned_weights(w, panel.ids, call.standardize, panel.names))
        )
        if space and model == "durbin":
            panel = with_spatial_lags(panel, space.weights)
        if space and form.has_lag and kind != "fixed":
            panel = with_islands(panel, space.weights, call.island_intercept)
        if call.bias_corrected:
            _check_correction(panel, space, effects)
        panel = for_effects(panel, effects)
        fitted = fit_panel(panel, space, form)
        boundary = _report_state(fitted)
        parts, found, count = decompose(fitted), fitted.found, len(panel.terms)
        factors = multipliers(space if form.has_lag else None, found.lag, fitted.trace)

    (areas, periods), rank = panel.y.shape, panel.rank
    shown = count - (periods - 1) * (effects == "twoways")
    errors = np.sqrt(fitted.covariance.diagonal())
    free = count + sum(form.present) + areas * (kind == "fixed")
    by_period = {
        "twoways": np.append(0, found.beta[shown:]),
        "random_twoways": fitted.period_effects,
    }
    design = panel.design[:, :, :shown]
    if kind == "fixed":
        design = design - design.mean(axis=1, keepdims=True)
    varying = Design(
        design.reshape(areas * periods, shown), panel.terms[:shown], panel.terms[:shown]
    )
    options = recorded(call, formula=[call.formula], effects=effects, weights=rule_of(w))
    return PanelResult(
        title=f"{_EFFECTS[effects] if time else 'Cross-sectional'} {_MODELS[model]} model",
        options=options,
        estimates=estimates_table(fitted, parts, call.incomplete == "predict"),
        coefficients=wald_table(
            {"response": panel.response, "term": panel.terms[:shown]},
            found.beta[:shown],
            errors[:shown],
        ),
        parameters=parameter_table(fitted),
        _inflation={panel.response: inflation_factors(varying)},
        rho=None if model == "none" else fitted.rho,
        theta=fitted.theta if kind == "random" else None,
        sigma2=found.sigma2,
        sigma2_mu=found.sigma2_mu if kind == "random" else None,
        error_rho=found.error if model == "sarar" else None,
        sigma2_time=found.sigma2_time if form.random_periods else None,
        r2=float(1 - np.nanmean(parts.residuals**2) / np.nanvar(panel.y)),
        corr2=squared_correlation(fitted, parts),
        periods=panel.periods,
        period_effects=pd.Series(by_period[effects], panel.periods)
        if effects in by_period
        else None,
        converged=found.converged,
        boundary=boundary,
        warnings=tuple(warnings),
        provenance=Provenance.of(
            call.data,
            panel.ids[rank],
            panel.names.iloc[rank],
            space and space.weights[rank][:, rank],
        ),
        _impacts=impact_table(
            covariates,
            panel.terms,
            found.beta,
            fitted.covariance[: count + 1, : count + 1],
            factors,
        ),
        _fitted=fitted,
        _innovations=parts.innovations[rank],
        **information_criteria(found.loglik, free, int(np.isfinite(panel.y).sum())),
    )


def _check_correction(panel: Panel, space: Space | None, effects: str) -> None:
    needs = {
        'effects="twoways"': effects == "twoways",
        "a balanced panel, without missing responses": not np.isnan(panel.y).any(),
        "row-standardised weights without islands": not space
        or np.allclose(space.weights.sum(axis=1), 1),
    }
    if unmet := [need for need, met in needs.items() if not met]:
        raise InputError(f"bias_corrected=True needs {' and '.join(unmet)}.")


def _report_state(fitted: Fitted) -> bool:
    """Warn of a fit that did not converge or lies on a boundary; true for the latter."""
    found, form, problems = fitted.found, fitted.form, []
    warn_unless_converged(found.converged)
    if form.effects == "random" and not found.sigma2_mu:
        same = "" if form.random_periods else ': this is the fit of effects="pooled"'
        problems.append(f"The variance of the area effects is 0, on the boundary{same}.")
    if form.random_periods and not found.sigma2_time:
        problems.append(
            "The variance of the period effects is 0, on the boundary: this is the fit of "
            'effects="random".'
        )
    for rho in {found.lag, found.error} & set(fitted.space.bounds if fitted.space else ()):
        problems.append(
            f"ρ stopped on the boundary of its range, {rho:.4g}, so its standard error "
            "and the impacts are not to be trusted. Look for a missing intercept, trend or "
            "period effect."
        )
    for message in problems:
        warn(BoundaryWarning, message)
    return bool(problems)
