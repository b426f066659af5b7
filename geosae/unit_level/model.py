"""`nested_error`: the unit-level model of Battese, Harter and Fuller."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import BoundaryWarning, InputError, check_choice, collect_warnings, warn
from geosae.io.names import name_columns
from geosae.io.writing import SOURCE
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.modelling.figures import Provenance
from geosae.modelling.ranges import plain_range, warn_of_impossible
from geosae.modelling.reliability import Reliability, thresholds_of
from geosae.modelling.replicates import check_resampling
from geosae.modelling.result import information_criteria
from geosae.modelling.rows import Rows
from geosae.modelling.tables import estimates_table, long_table, wald_table
from geosae.unit_level.likelihood import Likelihood, maximise
from geosae.unit_level.mse import analytic_terms, bootstrap, parameter_covariance
from geosae.unit_level.result import UnitLevelResult
from geosae.unit_level.spec import UnitSpec, build_spec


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
        replicates, seed, n_jobs, reliability: as for `fay_herriot`.
    """
    check_choice("method", method, ("reml", "ml"))
    check_choice("mse", mse, ("analytic", "prasad_rao", "naive", "bootstrap", None))
    check_resampling(replicates, seed, n_jobs)
    thresholds, restricted = thresholds_of(reliability), method == "reml"
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(formula, records, area, population, size, error_scale)
        try:
            fit = maximise(spec.sums, restricted)
        except np.linalg.LinAlgError as problem:
            raise InputError(f"The model cannot be fitted: {problem}.") from problem
        if fit.ratio == 0:
            warn(
                BoundaryWarning,
                "The area variance is 0, on the boundary, so the estimates borrow only from the "
                "covariates.",
            )
        terms, failed = analytic_terms(fit, spec.target, restricted), 0
        if mse == "bootstrap":
            error, failed = bootstrap(fit, spec.target, restricted, replicates, seed, n_jobs)
        else:
            error = (
                terms["g1"]
                + terms["g2"]
                + (mse != "naive") * 2 * terms["g3"]
                - (mse == "analytic") * terms["bias"]
            )

        ids, response = spec.ids[spec.rank], [spec.response]
        columns = _columns(spec, fit, error if mse else np.full(len(ids), np.nan))
        rows, span = Rows.of_areas(ids), plain_range(spec.columns[:, -1])
        ranges = np.array([span if span == (0, 1) else (-np.inf, np.inf)])  # of a share
        warn_of_impossible(columns["estimate"][:, None], ranges, response, rows)
    constant = float(np.log(spec.error_scale).sum())
    variances = [fit.area_variance, fit.unit_variance]
    options = {
        "formula": [formula],
        "area": area,
        "method": method,
        "mse": mse,
        "size": size if size is None or isinstance(size, str) else "given",
    }
    residuals = spec.columns[:, -1] - spec.columns[:, :-1] @ fit.beta - fit.effects[spec.areas]
    area_spread = np.sqrt(fit.area_variance + fit.unit_variance / spec.sums.precision)
    per_area = np.full((2, len(ids)), np.nan)
    per_area[:, spec.target.sampled] = fit.residuals / area_spread, fit.effects
    return UnitLevelResult(
        title="Nested-error model",
        options=options | {"error_scale": error_scale, "replicates": replicates, "seed": seed},
        estimates=estimates_table(rows, response, thresholds, **columns),
        coefficients=wald_table(
            {"response": spec.response, "term": spec.terms},
            fit.beta,
            np.linalg.norm(fit.beta_root, axis=1),
        ),
        parameters=wald_table(
            {"name": ["area_variance", "unit_variance"]},
            variances,
            np.sqrt(parameter_covariance(fit).diagonal()),
        ),
        area_covariance=pd.DataFrame(fit.area_variance, response, response),
        area_variance=float(fit.area_variance),
        unit_variance=float(fit.unit_variance),
        mse_components=long_table(
            rows, response, {name: term[spec.rank] for name, term in terms.items()}
        ),
        restricted_loglik=fit.restricted - constant,
        thresholds=thresholds,
        rows=rows,
        ranges=ranges,
        converged=True,
        boundary=fit.ratio == 0,
        failed_replicates=failed,
        warnings=tuple(warnings),
        provenance=Provenance(
            ids, name_columns(population).set_axis(ids), population.attrs.get(SOURCE)
        ),
        _unit_residuals=residuals / spec.error_scale / np.sqrt(fit.unit_variance),
        _area_residuals=per_area[0, spec.rank, None],
        _effects=per_area[1, spec.rank, None],
        **information_criteria(fit.full - constant, len(fit.beta) + 2, len(residuals)),
    ).with_reliability(thresholds)


def _columns(spec: UnitSpec, fit: Likelihood, error: Array) -> dict[str, Any]:
    target = spec.target
    columns = {
        "direct": spec.direct,
        "direct_se": spec.direct_se,
        "synthetic": spec.population_means @ fit.beta,
        "estimate": (1 - target.share) * np.nan_to_num(spec.direct) + target.predict(fit),
        "mse": error,
        "sampled": ~np.isnan(spec.direct),
        "shrinkage": target.spread_out(fit.shrinkage),
        "n": target.spread_out(spec.sums.counts).astype(int),
    }
    return {name: values[spec.rank] for name, values in columns.items()}
