"""`fay_herriot`: check the input, fit, measure the errors and build the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geosae.area_level.estimation.estimators import LIKELIHOOD_METHODS
from geosae.area_level.fitting import fit_spec
from geosae.area_level.options import check_options, check_structure, known_covariance
from geosae.area_level.reporting import (
    effect_spreads,
    estimate_columns,
    parameter_fields,
    standardised_residuals,
)
from geosae.area_level.result import AreaLevelResult
from geosae.area_level.spec import build_spec
from geosae.area_level.state import report_state
from geosae.area_level.uncertainty.information import uncertainty
from geosae.area_level.uncertainty.joint import EblupJoint, Estimator
from geosae.errors import (
    MseWarning,
    collect_warnings,
    warn,
)
from geosae.inputs.rows import RowOptions
from geosae.inputs.sampling_errors import Columns, Intervals, SamplingErrors
from geosae.inputs.structure import structure_title
from geosae.io.keys.columns import as_list, name_rows
from geosae.linalg.threads import single_thread
from geosae.progress import step
from geosae.replicates import check_resampling
from geosae.results.figures import Provenance
from geosae.results.ranges import plain_range, warn_of_impossible
from geosae.results.reliability import Reliability, thresholds_of
from geosae.results.tables import estimates_table, long_table
from geosae.weights.alignment import aligned_weights
from geosae.weights.graph import origin


def fay_herriot(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    *,
    area: str | None = None,
    variance: Columns = None,
    se: Columns = None,
    cv: Columns = None,
    moe: Columns = None,
    interval: Intervals = None,
    confidence: float | None = None,
    per: float | None = None,
    covariance: Mapping[tuple[str, str], str] | None = None,
    w: Any = None,
    standardize: bool = True,
    time: str | None = None,
    group: str | None = None,
    sampling_autocorrelation: float = 0,
    area_covariance: str = "diagonal",
    method: str = "reml",
    mse: str | None = "analytic",
    transform: str | None = None,
    area_variance: Any = None,
    effect_scale: str | None = None,
    incomplete: str = "error",
    unmatched: str = "error",
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    reliability: Reliability = "bps",
) -> AreaLevelResult:
    """Fit a Fay-Herriot model: spatial with `w`, multivariate with several formulas.

    Args:
        formula: such as "y ~ x1 + x2", or one per response.
        data: a row per area. A row without a direct estimate is predicted.
        area: the id column; the index by default.
        variance, se, cv, moe, interval: one of them: the sampling error column of each formula.
            `cv` is in percent, and `interval` is a pair of columns.
        confidence: the level in percent of `moe` or `interval`.
        per: what rates are out of, such as 100 for percent.
        covariance: {(response, response): column} of sampling covariances; absent pairs are 0.
        w: a libpysal Graph or W, matched to the table by id.
        standardize: whether to make the rows of `w` sum to 1.
        time: the period column of a long table, which adds an AR(1) effect within each area.
        group: a column of regions, which adds an effect that their areas share.
        sampling_autocorrelation: of one area's sampling errors, one period apart.
        area_covariance: "diagonal" or "unstructured".
        method: "reml" or "ml"; for one response without `w` also "moment", "fh", "adjusted_reml".
        mse: "analytic", "prasad_rao", "naive", "jackknife", "bootstrap" or None.
        transform: "log" or "logit". The table and the estimates stay on the natural scale.
        area_variance: a known area variance on the model's scale, which gives the BLUP.
        effect_scale: a column of known multipliers of the area effects.
        incomplete, unmatched: "drop" leaves out rows that lack a covariate, or that `w` lacks.
        replicates, seed, n_jobs: for resampling. The numbers do not depend on `n_jobs`.
        reliability: "bps", "statcan", "ons", or one or two CV limits in percent.
    """
    size, spatial = len(as_list(formula)), w is not None
    check_options(method, mse, transform, area_covariance, size, spatial, area_variance is not None)
    keys = RowOptions(area, time, group, incomplete, unmatched)
    errors = SamplingErrors(variance, se, cv, moe, interval, confidence)
    unfit = {
        "several responses": size > 1,
        f'method="{method}"': method not in LIKELIHOOD_METHODS,
        'mse="jackknife"': mse == "jackknife",
        "area_variance=": area_variance is not None,
        "effect_scale=": effect_scale is not None,
    }
    check_structure(keys, sampling_autocorrelation, unfit)
    check_resampling(replicates, seed, n_jobs)
    thresholds = thresholds_of(reliability)
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(
            formula,
            data,
            keys,
            errors,
            w=w,
            per=per,
            covariance=covariance,
            transform=transform,
            effect_scale=effect_scale,
        )
        rows, responses = spec.rows, spec.responses
        weights = aligned_weights(w, rows.ids, standardize, spec.names) if spatial else None
        unstructured = area_covariance == "unstructured" and size > 1
        known = (
            None
            if area_variance is None
            else known_covariance(area_variance, spec.responses, unstructured)
        )
        with step("Fitting the model"):
            fits = replicates if mse == "bootstrap" else 1
            fitted = fit_spec(
                spec, weights, method, unstructured, known, sampling_autocorrelation, fits
            )
        fit, scaling = fitted.optimum.likelihood, fitted.scaling
        with step("Measuring the errors"):
            spread = uncertainty(fit, seed)
            boundary = report_state(fitted, spread, responses)
            estimator = Estimator(mse, spread, replicates, seed, n_jobs)
            estimator, (terms, error, replaced, failed) = estimator.of_rows(fit)
        terms = {name: scaling.variances(term) for name, term in terms.items()}
        error, replaced = scaling.variances(error), scaling.in_table_order(replaced.max(axis=1))
        if replaced.any():
            warn(
                MseWarning,
                f"The {mse} MSE was not positive for {name_rows(replaced, rows.labels)}, so "
                "g1 + g2 + 2·g3 (Prasad-Rao) is used there.",
            )
        eblup, synthetic = scaling.values(fit.eblup()), scaling.values(fit.synthetic)
        columns = estimate_columns(spec, eblup, synthetic, terms["g1"], error)
        ranges = np.array([plain_range(direct, per) for direct in spec.direct.T])
        if transform:
            ranges[:] = spec.link.domain
        warn_of_impossible(columns["estimate"], ranges, responses, rows)
    options = {
        "formula": [item.text for item in spec.formulas],
        "area": area,
        **errors.options(),
        "covariance": [[*pair, column] for pair, column in (covariance or {}).items()],
        "weights": (origin(w).rule or "given") if spatial else None,
        "standardize": standardize,
        "area_covariance": area_covariance,
        "method": method,
        "mse": mse,
        "transform": transform,
        "area_variance": None if known is None else known.tolist(),
        "effect_scale": effect_scale,
        "replicates": replicates,
        "seed": seed,
        **keys.chosen(),
    }
    further = {"per": per, "sampling_autocorrelation": sampling_autocorrelation}
    options |= {name: value for name, value in further.items() if value}
    title = f"{'spatial ' * spatial}{'multivariate ' * (size > 1)}Fay-Herriot model"
    title += structure_title(rows)
    slope = spec.link.slope(columns["estimate"])
    joint = EblupJoint(
        eblup,
        np.sqrt(error),
        seed,
        fit.problem,
        fit.sigma,
        fit.correlations,
        scaling,
        slope,
        estimator,
    )
    return AreaLevelResult(
        title=title[0].upper() + title[1:],
        options=options,
        estimates=estimates_table(
            rows,
            spec.responses,
            thresholds,
            **columns,
            shrinkage=scaling.in_table_order(fit.covariance.shrinkage()),
        ),
        mse_components=long_table(rows, spec.responses, terms),
        thresholds=thresholds,
        rows=rows,
        ranges=ranges,
        joint=joint if mse else None,
        link=spec.link,
        converged=fitted.optimum.converged,
        boundary=boundary,
        failed_replicates=failed,
        warnings=tuple(warnings),
        provenance=Provenance.of(data, rows.ids, spec.names, weights),
        _area_residuals=standardised_residuals(fit, scaling),
        _effects=(eblup - synthetic) / spec.effect_scale[:, None],
        _effect_spreads=effect_spreads(fit, scaling),
        **parameter_fields(spec, fitted, spread),
    ).with_reliability(thresholds)
