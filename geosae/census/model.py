"""`empirical_best`: fit the survey, pass over the census, predict and measure the errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geosae.census.batches import Census
from geosae.census.cells import summarise
from geosae.census.comparing import (
    area_lines,
    check_line,
    check_reach,
    compare_covariates,
    direct_estimates,
)
from geosae.census.fitting import IncomeFit, Survey
from geosae.census.indicators import POVERTY
from geosae.census.intervals import interval_link, summarised
from geosae.census.prediction import Bootstrap, ReplicateJoint, Target
from geosae.census.result import CensusResult
from geosae.census.scales import BoxCox
from geosae.census.spec import census_places, checked_indicators, person_weights, read_survey
from geosae.diagnostics.checks import normality
from geosae.errors import (
    BoundaryWarning,
    DataWarning,
    collect_warnings,
    warn,
)
from geosae.inputs.records import records_in
from geosae.inputs.rows import Rows
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.options.functions import recorded, takes
from geosae.options.households import EmpiricalBest
from geosae.replicates import check_resampling, gather
from geosae.results.figures import Provenance
from geosae.results.ranges import warn_of_impossible
from geosae.results.reliability import thresholds_of
from geosae.results.result import fingerprint, information_criteria
from geosae.results.tables import estimates_table, long_table, wald_table
from geosae.results.tails import warn_of_medians
from geosae.unit_level.likelihood import maximise
from geosae.unit_level.likelihood import summarise as summarise_records
from geosae.unit_level.reporting import area_fields, fitted, parameter_fields, unit_residuals
from geosae.unit_level.sample import Sample, check_sample
from geosae.wording import Language


@takes(EmpiricalBest)
def empirical_best(call: EmpiricalBest) -> CensusResult:
    """Estimate poverty in each area of a census, from a household survey.

    Both files have the covariates and the area.
    """
    area, line, transform, seed = call.area, call.line, call.transform, call.seed
    names = checked_indicators(call.indicators)
    check_resampling(call)
    thresholds, poverty = thresholds_of(call.reliability), bool(set(names) & set(POVERTY))
    if poverty and not hasattr(line, "keys"):
        area_lines(line, pd.Index([]))

    with collect_warnings() as warnings, single_thread():
        sample = read_survey(call, call.survey)
        source = (
            call.census
            if isinstance(call.census, Census)
            else Census(call.census, [area, *sample.design.levels])
        )
        unmatched = sample.ids[:0]
        if call.unmatched == "drop":
            # Before the fit, which they would otherwise shape.
            listed = source.by_area(area, [], None).index
            records, unmatched = records_in(sample.formula.table, area, listed, "the census")
            sample = read_survey(call, records)
        incomes, design = sample.columns[:, -1], sample.design.matrix
        model = Survey(design, sample.areas, sample.weights if call.weight else None, transform)
        fit, stuck = _fit(model, sample)
        sd = float(np.sqrt(fit.likelihood.unit_variance))
        summary = summarise(
            source, sample, area, call.size, fit.predictor.beta, sd, call.incomplete
        )
        ids, places = summary.ids, census_places(sample.ids, summary)
        lines = area_lines(line, ids) if poverty else np.ones(len(ids))
        held = places[sample.areas] >= 0
        areas = places[sample.areas[held]]
        if poverty:
            check_line(incomes[held], lines[areas])
        covariates = compare_covariates(sample, summary, places)
        if not covariates["problem"].any():
            check_reach(design @ fit.predictor.beta, sd, summary)
        _check_tail(fit, summary.centre)

        target, rows = Target(summary, lines, names, places), Rows.of_areas(ids)
        estimate = target.predict(fit, seed)
        error, failed, joint = np.full(estimate.shape, np.nan), 0, None
        link = interval_link(names, transform)
        parts: dict[str, Array] = {}
        if call.mse:
            replicate = Bootstrap(target, model, fit, incomes.min() / 2, seed)
            (misses, extras), failed = gather(replicate, call.replicates, call.n_jobs, "bootstrap")
            parts = {"model": (misses**2).mean(axis=2), "census": extras.mean(axis=2)}
            error = np.maximum(parts["model"] + parts["census"], parts["model"] / 20)
        multiplied = np.isin(names, ("mean", "median")) & (transform == "log")
        effect_variance = np.outer(target.effects(fit)[1], multiplied)
        figures, centre, spread, tailed = summarised(link, estimate, error, effect_variance)
        warn_of_medians(tailed, names, ids)
        if call.mse:
            joint = ReplicateJoint(centre, spread, seed, misses, parts["census"])
        ranges = np.transpose(link.domain)
        if incomes.min() >= 0:
            ranges[:, 0] = 0
        remedy = "Check the census's covariates there, or try another transform."
        warn_of_impossible(figures.estimate, ranges, names, rows, remedy)
        persons = person_weights(sample, call.size)
        direct, direct_se = direct_estimates(
            incomes[held], persons[held], areas, lines, names, call.few_clusters
        )
        synthetic = target.predict(fit, seed, synthetic=True)

    def each(values: Array) -> Array:
        return values[:, None].repeat(len(names), axis=1)

    counts, shrinkage = np.bincount(areas, minlength=len(ids)), np.zeros(len(ids) + 1)
    shrinkage[places] = fit.predictor.shrinkage
    options = recorded(
        call,
        formula=[call.formula],
        line="by area" if hasattr(line, "keys") else line and float(line),
        indicators=names,
    )
    transformed = np.column_stack([design, fit.scale.forward(incomes)])
    provenance = Provenance.of(
        call.survey, ids, pd.DataFrame(index=ids), left_out=summary.left_out.append(unmatched)
    )
    labels = {name: Language("en").words["indicators"][name] for name in names}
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
            estimate=figures.estimate,
            mse=figures.mse,
            sampled=each(counts > 0),
            interval=(figures.lower, figures.upper),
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
        _medians=tailed,
        _incomes=fingerprint(pd.DataFrame({"income": incomes})),
        _ml_gain=maximise(model.sums(fit.scale, incomes), False).full - fit.likelihood.full,
        _units=normality(
            "normal_units", unit_residuals(transformed, sample.areas, fit.likelihood, fit.predictor)
        ),
        **{name: values[:-1] for name, values in by_area.items()},
        **_parameter_fields(fit, sample, transform),
    ).with_reliability(thresholds)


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


def _check_tail(fit: IncomeFit, means: Array) -> None:
    scale, model = fit.scale, fit.likelihood
    reach = np.quantile(means, 0.9) + 4.5 * np.sqrt(model.unit_variance + model.area_variance)
    if isinstance(scale, BoxCox) and scale.power < 0 and scale.inverse(reach) >= scale.ceiling:
        warn(
            DataWarning,
            f"With λ = {scale.power:.2f} the model's incomes have no finite mean, and were cut at "
            '100 times the highest in the survey. For the mean or the Gini, use transform="log".',
        )


def _parameter_fields(fit: IncomeFit, sample: Sample, transform: str | None) -> dict[str, Any]:
    """Those of the nested-error model, with the transform's parameter and its Jacobian."""
    terms, incomes = sample.design.names, sample.columns[:, -1]
    fields = parameter_fields(fit.likelihood, fit.predictor, sample.formula.response, terms)
    own = {"log_shift": ("shift", "shift"), "box_cox": ("lambda", "power")}.get(str(transform))
    if own:
        row = wald_table({"name": [own[0]]}, [getattr(fit.scale, own[1])], [np.nan])
        fields["parameters"] = pd.concat([fields["parameters"], row], ignore_index=True)
    loglik = fit.likelihood.full + float(fit.scale.log_slope(incomes).sum())
    return fields | information_criteria(loglik, len(terms) + 2 + bool(own), len(incomes))
