"""`nested_error`: the unit-level model of Battese, Harter and Fuller."""

from functools import partial
from typing import Any

import numpy as np

from geosae.errors import InputError, collect_warnings
from geosae.inputs.rows import Rows
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.options.functions import recorded, takes
from geosae.options.households import NestedError
from geosae.replicates import check_resampling
from geosae.results.figures import Provenance
from geosae.results.joint import SharedCoefficients
from geosae.results.ranges import FROM_RECORDS, known_range, warn_of_impossible
from geosae.results.reliability import thresholds_of
from geosae.results.result import information_criteria
from geosae.results.tables import estimates_table, long_table
from geosae.unit_level.mse import analytic_terms, bootstrap, refit_records, refit_sums
from geosae.unit_level.reporting import area_fields, fitted, parameter_fields, unit_residuals
from geosae.unit_level.result import UnitLevelResult
from geosae.unit_level.spec import UnitSpec, build_spec
from geosae.unit_level.weighting import Predictor, SurveyWeights


@takes(NestedError)
def nested_error(call: NestedError) -> UnitLevelResult:
    """Fit the nested-error model to survey records and predict each area's mean.

    Survey weights give You and Rao's design-consistent predictor.
    """
    check_resampling(call)
    if call.weight and call.error_scale:
        raise InputError("weight= and error_scale= cannot go together. Use one of them.")
    thresholds, restricted = thresholds_of(call.reliability), call.method == "reml"
    mse, seed = call.mse, call.seed
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(call)
        fit = fitted(spec.sums, restricted)
        predictor, refit = Predictor.plain(fit), partial(refit_sums, fit, restricted)
        if call.weight is not None:
            design, y = spec.columns[:, :-1], spec.columns[:, -1]
            weights = SurveyWeights(design, spec.areas, spec.weights)
            predictor = weights.predictor(y, fit)
            refit = partial(refit_records, fit, restricted, design, spec.areas, weights)
        terms, failed = analytic_terms(fit, predictor, spec.target, restricted), 0
        if mse == "bootstrap":
            error, failed = bootstrap(fit, spec.target, refit, call.replicates, seed, call.n_jobs)
        else:
            error = (
                terms["g1"]
                + terms["g2"]
                + (mse != "naive") * 2 * terms["g3"]
                - (mse == "analytic") * terms["bias"]
            )

        ids, response = spec.ids[spec.rank], [spec.response]
        columns = _columns(spec, predictor, error if mse else np.full(len(ids), np.nan))
        rows, ranges = Rows.of_areas(ids), np.array([known_range(spec.columns[:, -1])])
        warn_of_impossible(columns["estimate"][:, None], ranges, response, rows, FROM_RECORDS)
    constant = float(np.log(spec.error_scale).sum())
    size = call.size if call.size is None or isinstance(call.size, str) else "given"
    residuals = unit_residuals(spec.columns, spec.areas, fit, predictor) / spec.error_scale
    centre, spread = columns["estimate"][:, None], np.sqrt(columns["mse"])[:, None]
    loadings = spec.target.beta_loadings(predictor)[spec.rank]
    return UnitLevelResult(
        title="Nested-error model",
        options=recorded(call, formula=[call.formula], size=size),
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
        provenance=Provenance.of(
            call.population, ids, spec.names.iloc[spec.rank], left_out=spec.left_out
        ),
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
