"""The survey of a yes/no outcome, checked: each record's cases out of its trials."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geosae.census.matching import Matched
from geosae.errors import DataWarning, InputError, counted, listing, warn
from geosae.inputs.estimable import require_full_rank
from geosae.inputs.formula import ModelFormula
from geosae.inputs.keyed import row_groups
from geosae.inputs.rows import Rows
from geosae.io.keys.columns import (
    VALUE_LABELS,
    find_column,
    matching_columns,
    numbers,
    refuse_rows,
    require_table,
)
from geosae.io.keys.ids import as_ids
from geosae.linalg.blocks import Array
from geosae.options.households import Poststratify
from geosae.poststratification.answers import cases_of
from geosae.unit_level.sample import Sample, cluster_codes, read_sample

# A lack of cases is worth a warning where so many were to be expected.
_EXPECTED = 5


def coded_survey(call: Poststratify) -> pd.DataFrame:
    """With the response as 1 and 0, or as counts, of which those without trials are left out."""
    require_table(call.survey, "survey")
    survey, formula = call.survey.copy(deep=False), ModelFormula(call.formula, call.survey)
    has_labels = call.yes is not None or call.no is not None
    if has_labels and (call.trials is not None or not formula.response_is_column):
        raise InputError("yes= and no= are for a response that is a plain column, without trials=.")
    if call.trials is not None:
        name = find_column(survey.columns, call.trials, "the survey")
        empty = (survey[name] == 0) & ~(survey[formula.response_columns] > 0).any(axis=1)
        return survey[~empty]
    if formula.response_is_column:
        name = formula.response_columns[0]
        survey[name] = cases_of(call.survey, name, call.yes, call.no)
        labels = survey.attrs.get(VALUE_LABELS, {})
        others = {column: own for column, own in labels.items() if column != name}
        survey.attrs = survey.attrs | {VALUE_LABELS: others}
    return survey


def read_survey(call: Poststratify, survey: pd.DataFrame) -> Sample:
    """Its y is each record's share of cases, and its weights count the trials."""
    cluster = call.cluster if call.trials is None else None
    sample = read_sample(
        call.formula, survey, call.area, call.weight, call.incomplete, None, cluster
    )
    cases, response, trials = (
        sample.columns[:, -1],
        sample.formula.response,
        trials_of(call, sample),
    )
    if call.trials is None:
        remedy = "For counts, add trials= (--trials)."
        refuse_rows(~np.isin(cases, (0, 1)), sample.labels, f"{response} is not 0 or 1", remedy)
    else:
        refuse_rows(cases < 0, sample.labels, f"The count {response} is negative")
        problem = f"The count {response} is above its trials {call.trials!r}"
        refuse_rows(cases > trials, sample.labels, problem)
        problem = f"The count {response} or its trials are no whole numbers"
        remedy = "Give the counts as they were observed, and the survey's weights as weight=."
        refuse_rows((cases % 1 > 1e-6) | (trials % 1 > 1e-6), sample.labels, problem, remedy)
        columns = np.column_stack([sample.design.matrix, cases / trials])
        sample = replace(sample, columns=columns, weights=sample.weights * trials)
        sample = replace(sample, clusters=_clusters_of_counts(call, sample, trials))
    if not cases.any() or (cases == trials).all():
        raise InputError(
            f"The survey has no {'case' if not cases.any() else 'record but cases'} of {response}, "
            "so it cannot say how the rate varies. Check which answer is the yes, or take a wider "
            "indicator."
        )
    if len(sample.ids) < 2:
        raise InputError(f"The survey has one area only, so {call.area!r} cannot be its areas.")
    require_full_rank(sample.design.matrix, sample.design.names)
    return sample


def trials_of(call: Poststratify, sample: Sample) -> Array:
    if call.trials is None:
        return np.ones(len(sample.areas))
    trials = numbers(sample.formula.table, call.trials, sample.labels)
    refuse_rows(~(trials > 0), sample.labels, f"Column {call.trials!r} is missing or not positive")
    return trials


def _clusters_of_counts(call: Poststratify, sample: Sample, trials: Array) -> Array:
    """Without `cluster`, each row is one."""
    if call.cluster is not None:
        return cluster_codes(sample.formula.table, call.cluster, sample.areas)
    return np.argsort(np.lexsort((sample.weights, trials, *sample.columns.T, sample.areas)))


def area_rows(call: Poststratify, files: Matched) -> Rows:
    """The listed areas, with their groups from the census or else from the survey."""
    rows, name = Rows.of_areas(files.listed), call.group
    if name is None:
        return rows
    if matching_columns(files.census.columns, name):
        groups = files.census.by_area(call.area, [name], None)[name]
    else:
        records = files.sample.formula.table
        own = as_ids(records[find_column(records.columns, name, "the census or the survey")])
        by_area = own.to_series().groupby(files.areas)
        sampled = files.listed[by_area.first().index]
        refuse_rows((by_area.nunique() > 1).to_numpy(), sampled, f"The group {name!r} differs")
        problem = f"The group {name!r} comes from the survey, which has no record"
        refuse_rows(~files.listed.isin(sampled), files.listed, problem, "Add it to the census.")
        groups = by_area.first().set_axis(sampled)
    codes, names = row_groups(groups, rows)
    return replace(rows, group=np.argsort(names.argsort())[codes], groups=names.sort_values())


def warn_of_separation(sample: Sample, trials: Array, fitted: Array) -> None:
    """Name what parts the cases from the others, whose effect then rests on the prior alone."""
    shares, design = sample.columns[:, -1], sample.design
    rate = float(shares @ trials / trials.sum())
    found, thin = [], []
    for name in design.levels:
        totals = pd.DataFrame({"cases": shares * trials, "trials": trials})
        totals = totals.groupby(as_ids(sample.formula.table[name]).to_numpy()).sum()
        none = (totals["cases"] == 0) & (totals["trials"] * rate >= _EXPECTED)
        only = (totals["cases"] == totals["trials"]) & (totals["trials"] * (1 - rate) >= _EXPECTED)
        found += [f"{name} = {level}" for level in totals.index[none | only]]
        thin += [f"{name} = {level}" for level in totals.index[(totals["cases"] == 0) & ~none]]
    for name, column in zip(design.names, design.matrix.T):
        if "[" not in name and _separates(column, shares, trials, rate):
            found.append(name)
    if not found and _separates(fitted, shares, trials, rate):
        found.append("the covariates together")
    if found:
        warn(
            DataWarning,
            f"The cases of {sample.formula.response} are separated by {listing(found)}: on one "
            f"side there are none, or nothing else, among {counted(int(trials.sum()), 'trial')}. "
            "Such an effect rests on its prior. Check that the covariate is not made from the "
            "response, or merge categories.",
        )
    if thin:
        warn(
            DataWarning,
            f"The survey has few people and no case of {sample.formula.response} for "
            f"{listing(thin)}, whose rate is therefore likely to come out too low. Merge such a "
            "category with another, or give the column as a candidate, which is shrunk.",
        )


def _separates(values: Array, shares: Array, trials: Array, rate: float) -> bool:
    for signed in (values, -values):
        highest_no, lowest_yes = signed[shares < 1].max(), signed[shares > 0].min()
        only, none = trials @ (signed > highest_no), trials @ (signed < lowest_yes)
        if highest_no <= lowest_yes and only * (1 - rate) + none * rate >= _EXPECTED:
            return True
    return False
