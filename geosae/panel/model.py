"""`spatial_panel`: check the input, fit and build the result."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import (
    BoundaryWarning,
    InputError,
    check_choice,
    collect_warnings,
    warn,
    warn_unless_converged,
)
from geosae.io.writing import SOURCE
from geosae.linalg.threads import single_thread
from geosae.modelling.figures import Provenance
from geosae.modelling.result import information_criteria
from geosae.modelling.tables import wald_table
from geosae.panel.fitting import Decomposition, Fitted, decompose, fit_panel
from geosae.panel.impacts import impact_table, multipliers
from geosae.panel.likelihood import Space
from geosae.panel.result import PanelResult
from geosae.panel.spec import build_panel, for_effects, with_spatial_lags
from geosae.progress import step
from geosae.weights.alignment import aligned_weights
from geosae.weights.graph import origin

_MODELS = {
    "lag": "spatial lag",
    "error": "spatial error",
    "durbin": "spatial Durbin",
    "none": "non-spatial",
}
_EFFECTS = {
    "random": "Random-effects",
    "fixed": "Fixed-effects",
    "twoways": "Two-way fixed-effects",
    "pooled": "Pooled",
}


def spatial_panel(
    formula: str,
    data: pd.DataFrame,
    *,
    area: str,
    time: str | None = None,
    w: Any = None,
    model: str = "lag",
    effects: str = "random",
    standardize: bool = True,
    incomplete: str = "error",
) -> PanelResult:
    """Fit a spatial panel model by exact maximum likelihood.

    Args:
        formula: such as "log(y) ~ x1 + x2"; "0 +" leaves out the intercept.
        data: a row per area and period, in any order.
        area, time: their columns. Without `time` the model is cross-sectional.
        w: a libpysal Graph or W. With model="none" it serves only the diagnostics.
        model: "lag", "error", "durbin" or "none".
        effects: "random", "fixed", "twoways" or "pooled".
        standardize: whether to make the rows of `w` sum to 1.
        incomplete: "drop" leaves out the areas that lack a period or a value.
    """
    check_choice("model", model, tuple(_MODELS))
    check_choice("effects", effects, tuple(_EFFECTS))
    check_choice("incomplete", incomplete, ("error", "drop"))
    if w is None and model != "none":
        raise InputError(
            f'model="{model}" needs spatial weights: pass w= (--areas), or use model="none".'
        )
    if time is None and effects == "random":
        effects = "pooled"
    dependence, kind = model.replace("durbin", "lag"), effects.replace("twoways", "fixed")
    with collect_warnings() as warnings, single_thread(), step("Fitting the model"):
        panel = build_panel(formula, data, area, time, incomplete)
        covariates = [term for term, constant in zip(panel.terms, panel.constant) if not constant]
        space = (
            None if w is None else Space(aligned_weights(w, panel.ids, standardize, panel.names))
        )
        if space and model == "durbin":
            panel = with_spatial_lags(panel, space.weights)
        panel = for_effects(panel, effects)
        fitted = fit_panel(panel, space, dependence, kind)
        boundary = _report_state(fitted)
        parts, solution, count = decompose(fitted), fitted.solution, len(panel.terms)
        factors = multipliers(space if dependence == "lag" else None, solution.rho, fitted.trace)

    (areas, periods), rank = panel.y.shape, panel.rank
    shown = count - (periods - 1) * (effects == "twoways")
    errors = np.sqrt(fitted.covariance.diagonal())
    free = count + 1 + (model != "none") + {"random": 1, "fixed": areas, "pooled": 0}[kind]
    options: dict[str, Any] = {
        "formula": [formula],
        "area": area,
        "time": time,
        "model": model,
        "effects": effects,
    }
    options |= {
        "weights": None if w is None else origin(w).rule or "given",
        "standardize": standardize,
        "incomplete": incomplete,
    }
    return PanelResult(
        title=f"{_EFFECTS[effects] if time else 'Cross-sectional'} {_MODELS[model]} model",
        options=options,
        estimates=_estimates(fitted, parts),
        coefficients=wald_table(
            {"response": panel.response, "term": panel.terms[:shown]},
            solution.beta[:shown],
            errors[:shown],
        ),
        parameters=_parameters(fitted),
        rho=None if model == "none" else solution.rho,
        theta=solution.theta if kind == "random" else None,
        sigma2=fitted.sigma2,
        sigma2_mu=fitted.sigma2_mu if kind == "random" else None,
        r2=float(1 - (parts.residuals**2).mean() / panel.y.var()),
        corr2=_squared_correlation(fitted, parts),
        periods=panel.periods,
        period_effects=pd.Series(np.append(0, solution.beta[shown:]), panel.periods)
        if effects == "twoways"
        else None,
        converged=solution.converged,
        boundary=boundary,
        warnings=tuple(warnings),
        provenance=Provenance(
            panel.ids[rank],
            panel.names.iloc[rank],
            data.attrs.get(SOURCE),
            space and space.weights[rank][:, rank],
        ),
        _impacts=impact_table(
            covariates,
            panel.terms,
            solution.beta,
            fitted.covariance[: count + 1, : count + 1],
            factors,
        ),
        _fitted=fitted,
        _innovations=parts.innovations[rank],
        **information_criteria(solution.loglik, free, areas * periods),
    )


def _report_state(fitted: Fitted) -> bool:
    """Warn of a fit that did not converge or lies on a boundary; true for the latter."""
    solution, space, problems = fitted.solution, fitted.likelihood.space, []
    warn_unless_converged(solution.converged)
    if fitted.likelihood.effects == "random" and solution.theta == 1:
        problems.append(
            "The variance of the area effects is 0, on the boundary: this is the fit of "
            'effects="pooled".'
        )
    if space and solution.rho in space.bounds:
        problems.append(
            f"ρ stopped on the boundary of its range, {solution.rho:.4g}, so its standard error "
            "and the impacts are not to be trusted. Look for a missing intercept, trend or "
            "period effect."
        )
    for message in problems:
        warn(BoundaryWarning, message)
    return bool(problems)


def _parameters(fitted: Fitted) -> pd.DataFrame:
    solution, covariance = fitted.solution, fitted.covariance[-3:, -3:]
    rows = {"rho": (solution.rho, [1.0, 0, 0])} if fitted.likelihood.dependence != "none" else {}
    rows["sigma2"] = fitted.sigma2, [0, 1, 0]
    if fitted.likelihood.effects == "random":
        slope = fitted.likelihood.periods * solution.theta**3 / (2 * fitted.sigma2)
        rows["sigma2_mu"] = fitted.sigma2_mu, [0, 0, 1]
        rows["theta"] = solution.theta, [0, slope * fitted.sigma2_mu / fitted.sigma2, -slope]
    errors = [np.sqrt(gradient @ covariance @ gradient) for _, gradient in rows.values()]
    return wald_table({"name": list(rows)}, [value for value, _ in rows.values()], errors)


def _estimates(fitted: Fitted, parts: Decomposition) -> pd.DataFrame:
    panel = fitted.panel
    areas, periods = panel.y.shape
    columns = {
        "observed": panel.y,
        "estimate": panel.y - parts.residuals,
        "residual": parts.residuals,
        "effect": np.broadcast_to(parts.effects[:, None], panel.y.shape),
    }
    labels = {
        "area": panel.ids[np.tile(panel.rank, periods)],
        "time": None if panel.periods is None else panel.periods.repeat(areas),
    }
    return pd.DataFrame(
        labels | {name: values[panel.rank].ravel("F") for name, values in columns.items()}
    )


def _squared_correlation(fitted: Fitted, parts: Decomposition) -> float:
    """Within areas if the effects are fixed, as Elhorst defines it."""
    axis = 1 if fitted.likelihood.effects == "fixed" else None
    y, predicted = (
        values - values.mean(axis, keepdims=True) for values in (fitted.panel.y, parts.reduced_form)
    )
    if np.ptp(predicted) <= 1e-9 * np.abs(parts.reduced_form).max():
        return 0.0
    return float(np.vdot(y, predicted) ** 2 / np.vdot(y, y) / np.vdot(predicted, predicted))
