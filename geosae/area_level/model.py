"""`fay_herriot`: check the input, fit, measure the errors and build the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geosae.area_level import resampling
from geosae.area_level.estimators import estimate
from geosae.area_level.information import Uncertainty, uncertainty
from geosae.area_level.likelihood import Likelihood
from geosae.area_level.mse import correction_terms, leading_terms
from geosae.area_level.optimise import ZERO_EIGENVALUE, Optimum
from geosae.area_level.options import check_options, known_covariance
from geosae.area_level.problem import Scaling, standardise
from geosae.area_level.reporting import (
    estimate_columns,
    parameter_fields,
    standardised_residuals,
)
from geosae.area_level.result import AreaLevelResult
from geosae.area_level.spec import AreaSpec, Columns, as_list, build_spec
from geosae.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    GeosaeError,
    InputError,
    MseWarning,
    collect_warnings,
    listing,
    warn,
)
from geosae.io.columns import name_rows
from geosae.io.writing import SOURCE
from geosae.linalg.blocks import Array
from geosae.linalg.sar import RHO_MARGIN
from geosae.linalg.threads import single_thread
from geosae.modelling.figures import Provenance
from geosae.modelling.reliability import Reliability, thresholds_of
from geosae.modelling.replicates import check_resampling
from geosae.modelling.tables import estimates_table, long_table
from geosae.progress import step
from geosae.weights.alignment import aligned_weights
from geosae.weights.graph import origin


def fay_herriot(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    *,
    area: str | None = None,
    variance: Columns = None,
    se: Columns = None,
    covariance: Mapping[tuple[str, str], str] | None = None,
    w: Any = None,
    standardize: bool = True,
    area_covariance: str = "diagonal",
    method: str = "reml",
    mse: str | None = "analytic",
    transform: str | None = None,
    area_variance: Any = None,
    effect_scale: str | None = None,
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
        variance, se: one of them: the sampling error column of each formula.
        covariance: {(response, response): column} of sampling covariances; absent pairs are 0.
        w: a libpysal Graph or W, matched to the table by id.
        standardize: whether to make the rows of `w` sum to 1.
        area_covariance: "diagonal" or "unstructured".
        method: "reml" or "ml"; for one response without `w` also "moment", "fh", "adjusted_reml".
        mse: "analytic", "prasad_rao", "naive", "jackknife", "bootstrap" or None.
        transform: "log" or "logit". The table and the estimates stay on the natural scale.
        area_variance: a known area variance on the model's scale, which gives the BLUP.
        effect_scale: a column of known multipliers of the area effects.
        replicates, seed, n_jobs: for resampling. The numbers do not depend on `n_jobs`.
        reliability: "bps", "statcan", "ons", or one or two CV limits in percent.
    """
    size, spatial = len(as_list(formula)), w is not None
    check_options(method, mse, transform, area_covariance, size, spatial, area_variance is not None)
    check_resampling(replicates, seed, n_jobs)
    thresholds = thresholds_of(reliability)
    with collect_warnings() as warnings, single_thread():
        spec = build_spec(
            formula,
            data,
            area=area,
            variance=variance,
            se=se,
            covariance=covariance,
            transform=transform,
            effect_scale=effect_scale,
        )
        weights = aligned_weights(w, spec.ids, standardize, spec.names) if spatial else None
        unstructured = area_covariance == "unstructured" and size > 1
        known = (
            None
            if area_variance is None
            else known_covariance(area_variance, spec.responses, unstructured)
        )
        with step("Fitting the model"):
            optimum, scaling = fit_spec(
                spec, weights, method, unstructured, known, replicates if mse == "bootstrap" else 1
            )
        fit = optimum.likelihood
        with step("Measuring the errors"):
            spread = uncertainty(fit, seed)
            boundary = _report_state(optimum, spread, spec.responses, scaling.radius)
            terms, error, failed = _mean_squared_error(fit, spread, mse, replicates, seed, n_jobs)
        terms = {name: scaling.variances(term) for name, term in terms.items()}
        error = _positive(scaling.variances(error), terms, mse, spec.ids)

    eblup, synthetic = scaling.values(fit.eblup()), scaling.values(fit.synthetic)
    columns = estimate_columns(spec, transform, eblup, synthetic, terms["g1"], error)
    options = {
        "formula": [item.text for item in spec.formulas],
        "area": area,
        "variance": None if variance is None else as_list(variance),
        "se": None if se is None else as_list(se),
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
    }
    title = f"{'spatial ' * spatial}{'multivariate ' * (size > 1)}Fay-Herriot model"
    return AreaLevelResult(
        title=title[0].upper() + title[1:],
        options=options,
        estimates=estimates_table(
            spec.ids,
            spec.responses,
            thresholds,
            **columns,
            shrinkage=scaling.in_table_order(fit.covariance.shrinkage()),
        ),
        mse_components=long_table(spec.ids, spec.responses, terms),
        thresholds=thresholds,
        converged=optimum.converged,
        boundary=boundary,
        failed_replicates=failed,
        warnings=tuple(warnings),
        provenance=Provenance(spec.ids, spec.names, data.attrs.get(SOURCE), weights),
        _area_residuals=standardised_residuals(fit, scaling),
        _effects=(eblup - synthetic) / spec.effect_scale[:, None],
        **parameter_fields(spec, fit, scaling, spread),
    )


def fit_spec(
    spec: AreaSpec,
    weights: Any,
    method: str,
    unstructured: bool,
    known: Array | None = None,
    fits: int = 1,
) -> tuple[Optimum, Scaling]:
    """Estimate the variance parameters. Areas are taken by id, so row order changes no digit."""
    designs = [design.matrix for design in spec.designs]
    problem, scaling = standardise(
        spec.y,
        designs,
        spec.observed,
        spec.sampling,
        spec.effect_scale,
        weights,
        spec.ids.argsort(),
        fits,
    )
    if known is not None:
        known = known / np.outer(scaling.response_scale, scaling.response_scale)
    problem = replace(problem, method=method, unstructured=unstructured, known_sigma=known)
    together = np.asarray(problem.both_observed.any(axis=0))
    apart = [
        f"{spec.responses[b]} and {spec.responses[a]}"
        for a, b in problem.pairs
        if not together[a, b]
    ]
    if apart:
        raise InputError(
            f"No area has direct estimates of both {listing(apart)}, so their area covariance "
            'cannot be estimated. Use area_covariance="diagonal".'
        )
    try:
        return estimate(problem), scaling
    except np.linalg.LinAlgError as error:
        raise GeosaeError(
            f"The model cannot be fitted ({error}). Look for too few areas, nearly collinear "
            "covariates, or sampling variances that differ by many orders of magnitude."
        ) from error


def _report_state(
    optimum: Optimum, spread: Uncertainty, responses: list[str], radius: float
) -> bool:
    """Warn of a fit that did not converge or lies on a boundary; true for the latter."""
    fit, problem, problems = optimum.likelihood, optimum.likelihood.problem, []
    if not optimum.converged:
        warn(
            ConvergenceWarning,
            "The fit did not converge, so do not publish its numbers. Try a simpler model.",
        )
    zero = [name for name, value in zip(responses, fit.sigma.diagonal()) if value < ZERO_EIGENVALUE]
    if zero and problem.pairs:
        remedy = (
            ' method="adjusted_reml" keeps it positive.'
            if problem.size == 1 and not problem.process
            else ""
        )
        unidentified = " ρ is not identified." if problem.process and not fit.free else ""
        problems.append(
            f"The area variance of {listing(zero)} is 0, on the boundary: the covariates explain "
            "all that is not sampling error, so the estimates are close to "
            f"synthetic.{unidentified}{remedy}"
        )
    elif problem.pairs and np.linalg.eigvalsh(fit.sigma)[0] < ZERO_EIGENVALUE:
        problems.append(
            "The area covariance is singular, on the boundary: the area effects are perfectly "
            'correlated. Compare with area_covariance="diagonal".'
        )
    rho = fit.correlations[0] if fit.correlations else None
    if rho is not None and abs(rho) >= RHO_MARGIN:
        problems.append(
            f"ρ stopped on the boundary of its range, {rho / radius:.3g}, and the MSE treats "
            "it as known. Compare with the model without weights."
        )
    elif spread.held:
        warn(
            MseWarning,
            "The data say almost nothing about ρ, so the MSE treats it as known. A model without "
            "weights may do as well.",
        )
    for message in problems:
        warn(BoundaryWarning, message)
    return bool(problems)


def _mean_squared_error(
    fit: Likelihood, spread: Uncertainty, kind: str | None, replicates: int, seed: int, n_jobs: int
) -> tuple[dict[str, Array], Array, int]:
    """The analytic terms, the MSE of the kind asked for, and the number of failed refits."""
    terms = leading_terms(fit)
    naive = terms["g1"] + terms["g2"]
    if kind is None or kind == "naive":
        return terms, naive if kind else np.full(naive.shape, np.nan), 0
    if kind == "bootstrap":
        return terms, *resampling.bootstrap(fit, replicates, seed, n_jobs)
    terms |= correction_terms(fit, spread, naive, seed)
    if kind == "jackknife":
        return terms, *resampling.jackknife(fit, n_jobs)
    prasad_rao = naive + 2 * terms["g3"]
    return terms, prasad_rao - terms["g4"] - terms["bias"] if kind == "analytic" else prasad_rao, 0


def _positive(error: Array, terms: dict[str, Array], kind: str | None, ids: pd.Index) -> Array:
    bad = error <= 0
    if "g3" not in terms or not bad.any():
        return error
    warn(
        MseWarning,
        f"The {kind} MSE was not positive for {name_rows(bad.max(axis=1), ids)}, so g1 + g2 + 2·g3 "
        "(Prasad-Rao) is used there.",
    )
    return np.where(bad, terms["g1"] + terms["g2"] + 2 * terms["g3"], error)
