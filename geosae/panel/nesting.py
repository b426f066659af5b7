"""Tests of a panel model within wider ones, and the model to which they point (Elhorst)."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats

from geosae.diagnostics.checks import LEVEL, by_p
from geosae.errors import InputError, muted
from geosae.panel.fitting import Fitted, fit_panel
from geosae.panel.likelihood import Space
from geosae.panel.spec import Panel, for_effects, lagged_name
from geosae.panel.specification import Specification, estimate, with_lags
from geosae.results.result import Check
from geosae.wording import Phrase


class Alternatives:
    """The models around a fit. `data` is its panel with the formula's design alone."""

    def __init__(
        self, fitted: Fitted, data: Panel, space: Space | None, specification: Specification
    ) -> None:
        self._data, self._space, self._own = data, space, specification
        self._fitted, self._with_model = fitted, cache(self._refit)

    def durbin_checks(self) -> list[Check]:
        """Wald tests of θ = 0, which leaves the lag model, and of θ + ρβ = 0, the error model."""
        durbin = self._with_model("durbin")
        if durbin is None:
            return []
        own = self._fitted if self._own.model == "durbin" else durbin
        checks = [_wald("durbin_lag", own, self._data.terms, common_factor=False)]
        if not self._own.dynamic:
            checks.append(_wald("durbin_error", durbin, self._data.terms, common_factor=True))
        return checks

    def effects_checks(self) -> list[Check]:
        """Fixed effects of both kinds, against those of one kind alone."""
        if np.isnan(self._data.y).any() or self._data.y.shape[1] == 1:
            return []
        with muted():
            panel = with_lags(self._data, self._space, self._own)
        own, both = self._own, self._with_effects(panel, "twoways")
        tests = {
            "area_effects": ("time", own.form.effects != "pooled"),
            "period_effects": ("fixed", own.has_period_dummies or own.form.random_periods),
        }
        if own.dynamic:  # Without area effects the time lag stands in for them.
            del tests["area_effects"]
        checks = []
        for name, (effects, is_there) in tests.items():
            key = name if is_there else f"{name}_lacking"
            narrow = self._with_effects(panel, effects) if both else None
            checks.append(_likelihood_ratio(key, both, narrow) if both and narrow else Check(key))
        return checks

    def choice(self, checks: list[Check]) -> list[Check]:
        """The model and the effects to which the `checks` point, in a sentence."""
        p = {check.key.removesuffix("_lacking"): check.p for check in checks}
        model, effects = self._best_model(p), self._best_effects(p)
        if model is None:
            return []
        key = "choice" if effects == self._own.effects else "choice_other_effects"
        details = {
            "model": model,
            "effects": effects,
            "model_name": Phrase(f"panel_model_{model}"),
            "effects_name": Phrase(f"panel_effects_{effects}"),
        }
        return [Check(key, fired=True, details=details)]

    def _best_model(self, p: dict[str, float]) -> str | None:
        durbin = self._with_model("durbin")
        as_lag, as_error = p.get("durbin_lag", np.nan), p.get("durbin_error", np.nan)
        if durbin is None or np.isnan(as_lag):
            return None
        if self._own.dynamic:
            return "durbin" if as_lag < LEVEL else "lag"
        at = len(durbin.found.beta)
        if abs(durbin.rho) < stats.norm.isf(LEVEL / 2) * np.sqrt(durbin.reported[at, at]):
            if as_lag < LEVEL:
                return "slx"
            if not min(p.get("lm_lag", 1), p.get("lm_error", 1)) < LEVEL:
                return "none"
        if as_lag < LEVEL and as_error < LEVEL:
            # These two have as many parameters, and neither holds the other.
            sdem = self._with_model("sdem")
            return "sdem" if sdem and sdem.found.loglik > durbin.found.loglik else "durbin"
        return "error" if as_error > as_lag else "lag"

    def _best_effects(self, p: dict[str, float]) -> str:
        own = self._own
        by_area = 0 if own.dynamic else p.get("area_effects", np.nan)
        by_period = p.get("period_effects", np.nan)
        if np.isnan([by_area, by_period]).any():
            return own.effects
        if by_area >= LEVEL:
            return "time" if by_period < LEVEL else "pooled"
        stays_random = own.form.effects == "random" and not p.get("hausman_random", 1) < LEVEL
        if by_period < LEVEL:
            return "random_twoways" if stays_random and own.form.random_periods else "twoways"
        return "random" if stays_random else "fixed"

    def _refit(self, model: str) -> Fitted | None:
        """With every covariate's spatial lag. None if that cannot be fitted."""
        wanted = replace(self._own, model=model, lagged=None)
        if wanted == self._own and self._space is self._fitted.space:
            return self._fitted
        if self._space is None or not self._data.varies(axis=0).any():
            return None
        if model == "sdem":  # Only its likelihood is used.
            wanted = replace(wanted, standard_errors="model")
        try:
            with muted():
                return estimate(self._data, self._space, wanted)
        except InputError:
            return None

    def _with_effects(self, panel: Panel, effects: str) -> Fitted | None:
        """Without the covariates that these effects absorb."""
        kept = np.ones(len(panel.terms), dtype=bool)
        if effects != "time":
            kept &= panel.varies(axis=1)
        if effects != "fixed":
            kept &= panel.varies(axis=0)
        form = Specification(self._own.model, effects).form
        try:
            return fit_panel(for_effects(panel.keeping(kept), effects), self._space, form)
        except InputError:
            return None


def _wald(key: str, durbin: Fitted, covariates: list[str], common_factor: bool) -> Check:
    terms, beta = durbin.panel.terms, durbin.found.beta
    lagged = [name for name in covariates if lagged_name(name) in terms]
    values, gradients = np.zeros(len(lagged)), np.zeros((len(lagged), len(durbin.covariance)))
    for row, name in enumerate(lagged):
        own, theirs = terms.index(name), terms.index(lagged_name(name))
        values[row], gradients[row, theirs] = beta[theirs], 1
        if common_factor:
            values[row] += durbin.rho * beta[own]
            gradients[row, [own, len(beta)]] = durbin.rho, beta[own]
    variance = gradients @ durbin.reported @ gradients.T
    errors = np.sqrt(variance.diagonal())
    if not lagged or not errors.all():
        return Check(key)
    correlation, z = variance / np.outer(errors, errors), values / errors
    # A sandwich has no more directions than it has areas or periods.
    if np.linalg.matrix_rank(correlation, tol=1e-10) < len(lagged):
        return Check(key)
    statistic = float(z @ np.linalg.solve(correlation, z))
    return by_p(key, statistic, stats.chi2.sf(statistic, len(lagged)))


def _likelihood_ratio(key: str, wide: Fitted, narrow: Fitted) -> Check:
    """Its p-value is that of the F test, as χ² fails where the effects are as many as the areas."""

    def parameters(fit: Fitted) -> int:
        by_area = len(fit.panel.y) * (fit.form.effects == "fixed")
        return len(fit.found.beta) + fit.form.has_lag + fit.form.has_error + by_area

    statistic, cells = max(0.0, 2 * (wide.found.loglik - narrow.found.loglik)), wide.panel.y.size
    added, left = parameters(wide) - parameters(narrow), cells - parameters(wide)
    if added < 1:
        return Check(key)
    f = np.expm1(statistic / cells) * left / added
    return by_p(key, statistic, stats.f.sf(f, added, left))
