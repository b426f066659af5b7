"""`empirical_best`: fit the survey, pass over the census, predict and measure the errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geosae.census.batches import Census
from geosae.census.cells import summarise
from geosae.census.comparing import area_lines, check_line, compare_covariates, direct_estimates
from geosae.census.fitting import IncomeFit, Survey
from geosae.census.indicators import MEANS, ORDERED, POVERTY
from geosae.census.prediction import Bootstrap, ReplicateJoint, Target
from geosae.census.result import CensusResult
from geosae.census.scales import TRANSFORMS, BoxCox
from geosae.diagnostics.checks import normality
from geosae.errors import (
    BoundaryWarning,
    DataWarning,
    InputError,
    check_choice,
    collect_warnings,
    counted,
    warn,
)
from geosae.io.columns import (
    as_list,
    matching_columns,
    name_rows,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.ids import UNMATCHED_HINT, match_ids
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.modelling.figures import Provenance
from geosae.modelling.formula import ModelFormula
from geosae.modelling.ranges import warn_of_impossible
from geosae.modelling.records import answered
from geosae.modelling.reliability import Reliability, thresholds_of
from geosae.modelling.replicates import check_resampling, gather
from geosae.modelling.result import information_criteria
from geosae.modelling.rows import Rows, matched
from geosae.modelling.tables import Z95, estimates_table, long_table, wald_table
from geosae.modelling.transforms import Link, MixedLink
from geosae.unit_level.likelihood import summarise as summarise_records
from geosae.unit_level.reporting import area_fields, fitted, parameter_fields, unit_residuals
from geosae.unit_level.sample import Sample, check_sample, read_sample
from geosae.wording import Language


def empirical_best(
    formula: str,
    survey: pd.DataFrame,
    census: Any,
    *,
    area: str,
    line: Any = None,
    weight: str | None = None,
    size: str | None = None,
    transform: str | None = "log",
    indicators: Sequence[str] = ("mean", "head_count", "gap"),
    mse: str | None = "bootstrap",
    incomplete: str = "error",
    unmatched: str = "error",
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    reliability: Reliability = "bps",
) -> CensusResult:
    """Estimate poverty in each area of a census, from a household survey.

    Args:
        formula: such as "income ~ x1 + C(x2)". Both files have the covariates and the area.
        census: a DataFrame, or the path of a Parquet or CSV file, which is read in batches.
        line: the poverty line, in the income's unit: a number, or a Series by area.
        weight: the survey's weights.
        size: the census column of persons that a row stands for. If the survey has it too, the
            direct estimates count persons as well.
        transform: "log", "log_shift", "box_cox" or None.
        indicators: of "mean", "head_count", "gap", "severity", "gini" and "median".
        mse: "bootstrap" or None.
        incomplete, unmatched: "drop" leaves out rows that lack a covariate, or gives no estimate
            for the survey's areas that the census lacks.
        replicates, seed, n_jobs, reliability: as for `fay_herriot`.
    """
    names = _checked_options(indicators, transform, mse, incomplete, unmatched)
    check_resampling(replicates, seed, n_jobs)
    thresholds, poverty = thresholds_of(reliability), bool(set(names) & set(POVERTY))
    if poverty and not hasattr(line, "keys"):
        area_lines(line, pd.Index([]))

    with collect_warnings() as warnings, single_thread():
        sample = _sample(formula, survey, area, weight, transform, incomplete)
        source = (
            census if isinstance(census, Census) else Census(census, [area, *sample.design.levels])
        )
        incomes, design = sample.columns[:, -1], sample.design.matrix
        model = Survey(design, sample.areas, sample.weights if weight else None, transform)
        fit, stuck = _fit(model, sample)
        sd = float(np.sqrt(fit.likelihood.unit_variance))
        summary = summarise(source, sample, area, size, fit.predictor.beta, sd, incomplete)
        ids, places = summary.ids, _places(sample.ids, summary.ids, unmatched)
        lines = area_lines(line, ids) if poverty else np.ones(len(ids))
        held = places[sample.areas] >= 0
        areas = places[sample.areas[held]]
        if poverty:
            check_line(incomes[held], lines[areas])
        covariates = compare_covariates(sample, summary, places)
        _check_tail(fit, summary.centre)

        target, rows = Target(summary, lines, names, places), Rows.of_areas(ids)
        estimate, error, failed, joint = (
            target.predict(fit, seed),
            np.nan * np.ones((len(ids), len(names))),
            0,
            None,
        )
        link = _link(names, transform)
        parts: dict[str, Array] = {}
        if mse:
            replicate = Bootstrap(target, model, fit, incomes.min() / 2, seed)
            (misses, extras), failed = gather(replicate, replicates, n_jobs, "bootstrap")
            parts = {"model": (misses**2).mean(axis=2), "census": extras.mean(axis=2)}
            error = np.maximum(parts["model"] + parts["census"], parts["model"] / 20)
        centre, spread = _on_link(link, estimate, error)
        if mse:
            joint = ReplicateJoint(centre, spread, seed, misses, parts["census"])
        ranges = np.transpose(link.domain)
        warn_of_impossible(estimate, ranges, names, rows)
        persons = _persons(sample, size)
        direct, direct_se = direct_estimates(incomes[held], persons[held], areas, lines, names)
        synthetic = target.predict(fit, seed, synthetic=True)

    def each(values: Array) -> Array:
        return values[:, None].repeat(len(names), axis=1)

    counts, shrinkage = np.bincount(areas, minlength=len(ids)), np.zeros(len(ids) + 1)
    shrinkage[places] = fit.predictor.shrinkage
    options = {
        "formula": [formula],
        "area": area,
        "line": "by area" if hasattr(line, "keys") else line and float(line),
    }
    options |= {
        "weight": weight,
        "size": size,
        "transform": transform,
        "indicators": names,
        "mse": mse,
    }
    options |= {"replicates": replicates, "seed": seed}
    options |= {
        key: "drop"
        for key, rule in (("incomplete", incomplete), ("unmatched", unmatched))
        if rule == "drop"
    }
    response, transformed = (
        sample.formula.response,
        np.column_stack([design, fit.scale.forward(incomes)]),
    )
    provenance = Provenance.of(survey, ids, pd.DataFrame(index=ids))
    labels = {name: Language("en").words["indicators"][name] for name in names}
    fields = parameter_fields(fit.likelihood, fit.predictor, response, sample.design.names)
    own = {"log_shift": ("shift", "shift"), "box_cox": ("lambda", "power")}.get(str(transform))
    if own:
        row = wald_table({"name": [own[0]]}, [getattr(fit.scale, own[1])], [np.nan])
        fields["parameters"] = pd.concat([fields["parameters"], row], ignore_index=True)
    loglik = fit.likelihood.full + float(fit.scale.log_slope(incomes).sum())
    by_area = area_fields(
        fit.likelihood, fit.predictor, places, np.arange(len(ids) + 1), len(names)
    )
    return CensusResult(
        title="Empirical best census model",
        options=options,
        estimates=estimates_table(
            rows,
            names,
            thresholds,
            direct=direct,
            direct_se=direct_se,
            synthetic=synthetic,
            estimate=estimate,
            mse=error,
            sampled=each(counts > 0),
            interval=(link.inverse(centre - Z95 * spread), link.inverse(centre + Z95 * spread)),
            shrinkage=each(shrinkage[:-1]),
            n=each(counts),
        ),
        mse_components=long_table(rows, names, parts),
        population=pd.Series(np.bincount(summary.fine.area, summary.fine.weight), ids),
        covariates=covariates,
        restricted_loglik=fit.likelihood.restricted,
        thresholds=thresholds,
        rows=rows,
        ranges=ranges,
        link=link,
        joint=joint,
        converged=True,
        boundary=stuck or fit.likelihood.ratio == 0,
        failed_replicates=failed,
        warnings=tuple(warnings),
        provenance=replace(provenance, labels=labels, further=str(source.file or "")),
        _units=normality(
            "normal_units", unit_residuals(transformed, sample.areas, fit.likelihood, fit.predictor)
        ),
        **{name: values[:-1] for name, values in by_area.items()},
        **fields,
        **information_criteria(loglik, design.shape[1] + 2 + bool(own), len(incomes)),
    ).with_reliability(thresholds)


def _checked_options(
    indicators: Any, transform: Any, mse: Any, incomplete: str, unmatched: str
) -> list[str]:
    names = list(dict.fromkeys(as_list(indicators)))
    for name in names or [None]:
        check_choice("indicators", name, (*MEANS, *ORDERED))
    check_choice("transform", transform, TRANSFORMS)
    check_choice("mse", mse, ("bootstrap", None))
    check_choice("incomplete", incomplete, ("error", "drop"))
    check_choice("unmatched", unmatched, ("error", "drop"))
    return names


def _sample(
    formula: str,
    survey: pd.DataFrame,
    area: str,
    weight: str | None,
    transform: str | None,
    incomplete: str,
) -> Sample:
    require_table(survey, "survey")
    model = ModelFormula(formula, survey)
    if not model.response_is_column:
        raise InputError(
            f"The income {model.response} must be a plain column. For its logarithm, use "
            "transform=."
        )
    if incomplete == "drop":
        survey = answered(survey, model.covariate_columns)
    sample = read_sample(formula, survey, area, weight)
    low = sample.columns[:, -1] <= 0
    if transform in ("log", "box_cox") and low.any():
        where = name_rows(np.bincount(sample.areas, low) > 0, sample.ids)
        raise InputError(
            f'transform="{transform}" needs positive incomes, but {model.response} is 0 or less in '
            f'{counted(int(low.sum()), "record")}, in {where}. Use transform="log_shift" '
            "(--transform log_shift), or correct them."
        )
    return sample


def _fit(model: Survey, sample: Sample) -> tuple[IncomeFit, bool]:
    """The fit, and whether its transform stopped on a boundary."""
    incomes = sample.columns[:, -1]
    check_sample(
        summarise_records(sample.columns, sample.areas, np.ones(len(incomes))), sample.design.names
    )
    scale, stuck = model.choose_scale(incomes)
    if stuck:
        warn(
            BoundaryWarning,
            f'The parameter of transform="{model.transform}" stopped on the boundary of its range, '
            "so the incomes may not be normal on that scale. Compare with another transform.",
        )
    return model.fit(scale, incomes, fitted(model.sums(scale, incomes), True)), stuck


def _places(sampled: pd.Index, ids: pd.Index, unmatched: str) -> Array:
    places, kept = np.full(len(sampled), -1), np.ones(len(sampled), dtype=bool)
    if unmatched == "drop":
        kept = matched(sampled, ids, "the census")
    places[kept] = match_ids(sampled[kept], ids, "the survey", "the census", UNMATCHED_HINT)
    return places


def _check_tail(fit: IncomeFit, means: Array) -> None:
    scale, model = fit.scale, fit.likelihood
    reach = np.quantile(means, 0.9) + 4.5 * np.sqrt(model.unit_variance + model.area_variance)
    if isinstance(scale, BoxCox) and scale.power < 0 and scale.inverse(reach) >= scale.ceiling:
        warn(
            DataWarning,
            f"With λ = {scale.power:.2f} the model's incomes have no finite mean, and were cut at "
            '100 times the highest in the survey. For the mean or the Gini, use transform="log".',
        )


def _link(names: list[str], transform: str | None) -> MixedLink:
    """The scales on which intervals are symmetric, so that they stay in their ranges."""
    amounts = Link("log" if transform in ("log", "box_cox") else None)
    return MixedLink(
        links=tuple(amounts if name in ("mean", "median") else Link("logit") for name in names)
    )


def _on_link(link: MixedLink, estimate: Array, mse: Array) -> tuple[Array, Array]:
    """A centre and a spread. On a bounded scale that is a lognormal's, which a tiny rate needs."""
    low, high = link.domain
    inside = np.clip(estimate, low + 1e-300, high - 1e-12)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        reach = np.sqrt(mse) * link.slope(inside)
        bounded = np.sqrt(np.logaddexp(0, 2 * np.log(reach)))
    return link.forward(inside), np.where(np.isfinite(low), bounded, reach)


def _persons(sample: Sample, size: str | None) -> Array:
    if size is None or not matching_columns(sample.formula.table.columns, size):
        return sample.weights
    sizes = numbers(sample.formula.table, size, sample.labels)
    refuse_rows(
        ~(sizes > 0), sample.labels, f"The survey's size {size!r} is missing or not positive"
    )
    return sample.weights * sizes
