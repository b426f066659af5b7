"""`nested_error`: the unit-level model of Battese, Harter and Fuller."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import InputError, check_choice, collect_warnings
from geosae.inputs.rows import Rows
from geosae.io.keys.names import name_columns
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.replicates import check_resampling
from geosae.results.figures import Provenance
from geosae.results.joint import SharedCoefficients
from geosae.results.ranges import plain_range, warn_of_impossible
from geosae.results.reliability import Reliability, thresholds_of
from geosae.results.result import information_criteria
from geosae.results.tables import estimates_table, long_table
from geosae.unit_level.mse import analytic_terms, bootstrap, refit_records, refit_sums
from geosae.unit_level.reporting import area_fields, fitted, parameter_fields, unit_residuals
from geosae.unit_level.result import UnitLevelResult
from geosae.unit_level.spec import UnitSpec, build_spec
from geosae.unit_level.weighting import Predictor, SurveyWeights


def nested_error(
    formula: str,
    records: pd.DataFrame,
    *,
    area: str,
    population: pd.DataFrame,
    size: str | pd.Series | None = None,
    method: str = "reml",
    mse: str | None = "analytic",
    error_scale: str | None = None,
    weight: str | None = None,
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    reliability: Reliability = "bps",
) -> UnitLevelResult:
    """Fit the nested-error model to survey records and predict each area's mean.

    Args:
        formula: such as "y ~ x1 + x2".
        records: a row per sampled unit.
        area: the records' area column.
        population: each area's covariate means, indexed by area. Unsampled areas are predicted.
        size: its column of population sizes, for the finite-population estimator.
        method: "reml" or "ml".
        mse: "analytic", "prasad_rao", "naive", "bootstrap" or None.
        error_scale: the records' column of known multipliers of the unit errors.
        weight: their survey weights, which give You and Rao's design-consistent predictor.
        replicates, seed, n_jobs, reliability: as for `fay_herriot`.
    """
    check_choice("method", method, ("reml", "ml"))
    check_choice("mse", mse, ("analytic", "prasad_rao", "naive", "bootstrap", None))
    check_resampling(replicates, seed, n_jobs)
    if weight and error_scale:
        raise InputError("weight= and error_scale= cannot go together. Use one of them.")
    thresholds, restricted = thresholds_of(reliability), method == "reml"
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(formula, records, area, population, size, error_scale, weight)
        fit = fitted(spec.sums, restricted)
        predictor, refit = Predictor.plain(fit), partial(refit_sums, fit, restricted)
        if weight is not None:
            design, y = spec.columns[:, :-1], spec.columns[:, -1]
            weights = SurveyWeights(design, spec.areas, spec.weights)
            predictor = weights.predictor(y, fit)
            refit = partial(refit_records, fit, restricted, design, spec.areas, weights)
        terms, failed = analytic_terms(fit, predictor, spec.target, restricted), 0
        if mse == "bootstrap":
            error, failed = bootstrap(fit, spec.target, refit, replicates, seed, n_jobs)
        else:
            error = (
                terms["g1"]
                + terms["g2"]
                + (mse != "naive") * 2 * terms["g3"]
                - (mse == "analytic") * terms["bias"]
            )

        ids, response = spec.ids[spec.rank], [spec.response]
        columns = _columns(spec, predictor, error if mse else np.full(len(ids), np.nan))
        rows, span = Rows.of_areas(ids), plain_range(spec.columns[:, -1])
        ranges = np.array([span if span == (0, 1) else (-np.inf, np.inf)])  # of a share
        warn_of_impossible(columns["estimate"][:, None], ranges, response, rows)
    constant = float(np.log(spec.error_scale).sum())
    options = {
        "formula": [formula],
        "area": area,
        "method": method,
        "mse": mse,
        "size": size if size is None or isinstance(size, str) else "given",
    }
    options |= {"weight": weight} if weight else {}
    residuals = unit_residuals(spec.columns, spec.areas, fit, predictor) / spec.error_scale
    centre, spread = columns["estimate"][:, None], np.sqrt(columns["mse"])[:, None]
    loadings = spec.target.beta_loadings(predictor)[spec.rank]
    return UnitLevelResult(
        title="Nested-error model",
        options=options | {"error_scale": error_scale, "replicates": replicates, "seed": seed},
        estimates=estimates_table(rows, response, thresholds, **columns),
        mse_components=long_table(
            rows, response, {name: term[spec.rank] for name, term in terms.items()}
        ),
        restricted_loglik=fit.restricted - constant,
        thresholds=thresholds,
        rows=rows,
        ranges=ranges,
        joint=SharedCoefficients(centre, spread, seed, loadings, rows.order) if mse else None,
        converged=True,
        boundary=fit.ratio == 0,
        failed_replicates=failed,
        warnings=tuple(warnings),
        provenance=Provenance.of(population, ids, name_columns(population).set_axis(ids)),
        _unit_residuals=residuals,
        **area_fields(fit, predictor, spec.target.sampled, spec.rank, 1),
        **parameter_fields(fit, predictor, spec.response, spec.terms),
        **information_criteria(fit.full - constant, len(fit.beta) + 2, len(residuals)),
    ).with_reliability(thresholds)


def _columns(spec: UnitSpec, fit: Predictor, error: Array) -> dict[str, Any]:
    target = spec.target
    columns = {
        "direct": spec.direct,
        "direct_se": spec.direct_se,
        "synthetic": spec.population_means @ fit.beta,
        "estimate": (1 - target.share) * np.nan_to_num(spec.sample_means) + target.predict(fit),
        "mse": error,
        "sampled": ~np.isnan(spec.direct),
        "shrinkage": target.spread_out(fit.shrinkage),
        "n": target.spread_out(spec.sums.counts).astype(int),
    }
    return {name: values[spec.rank] for name, values in columns.items()}
