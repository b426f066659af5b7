"""From a fit to its result's tables."""

import numpy as np
import pandas as pd

from geosae.panel.fitting import Decomposition, Fitted
from geosae.results.tables import wald_table


def parameter_table(fitted: Fitted) -> pd.DataFrame:
    found, form, covariance = fitted.found, fitted.form, fitted.reported[-5:, -5:]
    names = ["rho", "error_rho" if form.has_lag else "rho", *found.NAMES[2:]]
    rows = {
        name: (value, gradient)
        for name, value, gradient, there in zip(names, found.values, np.eye(5), form.present)
        if there
    }
    if form.effects == "random":
        slope = fitted.panel.y.shape[1] * fitted.theta**3 / (2 * found.sigma2)
        rows["theta"] = (
            fitted.theta,
            np.array([0, 0, found.sigma2_mu / found.sigma2, -1, 0]) * slope,
        )
    errors = [np.sqrt(gradient @ covariance @ gradient) or np.nan for _, gradient in rows.values()]
    return wald_table({"name": list(rows)}, [value for value, _ in rows.values()], errors)


def estimates_table(fitted: Fitted, parts: Decomposition, predicting: bool) -> pd.DataFrame:
    panel = fitted.panel
    areas, periods = panel.y.shape
    columns = {
        "observed": panel.y,
        "estimate": parts.fitted,
        "residual": parts.residuals,
        "effect": np.broadcast_to(fitted.effects[:, None], panel.y.shape),
    }
    if predicting:
        columns |= {"predicted": np.isnan(panel.y), "predicted_se": np.full(panel.y.shape, np.nan)}
        columns["predicted_se"][columns["predicted"]] = fitted.prediction_se
    labels = {
        "area": panel.ids[np.tile(panel.rank, periods)],
        "time": None if panel.periods is None else panel.periods.repeat(areas),
    }
    return pd.DataFrame(
        labels | {name: values[panel.rank].ravel("F") for name, values in columns.items()}
    )


def squared_correlation(fitted: Fitted, parts: Decomposition) -> float:
    """Over the observed cells; within areas if the effects are fixed, as Elhorst defines it."""
    axis, y = 1 if fitted.form.effects == "fixed" else None, fitted.panel.y
    y, predicted = (
        np.nan_to_num(values - np.nanmean(values, axis, keepdims=True))
        for values in (y, parts.reduced_form + 0 * y)
    )
    if np.ptp(predicted) <= 1e-9 * np.abs(parts.reduced_form).max():
        return 0.0
    return float(np.vdot(y, predicted) ** 2 / np.vdot(y, y) / np.vdot(predicted, predicted))
