"""Stepwise choice of covariates by AIC or BIC under maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geosae.area_level.fitting import fit_spec
from geosae.area_level.options import check_options, check_structure
from geosae.area_level.reporting import criteria
from geosae.area_level.spec import build_spec
from geosae.errors import check_choice
from geosae.inputs.formula import ModelFormula
from geosae.inputs.rows import RowOptions
from geosae.inputs.sampling_errors import Columns, Intervals, SamplingErrors
from geosae.io.keys.columns import as_list
from geosae.linalg.threads import single_thread
from geosae.progress import step
from geosae.weights.alignment import aligned_weights

Chosen = frozenset[tuple[int, str]]  # (response, term)


@dataclass(frozen=True, eq=False)
class Selection:
    """The formula to fit, in the form it was given, and the steps that led to it."""

    formula: str | list[str]
    steps: pd.DataFrame


def select_covariates(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    *,
    criterion: str = "aic",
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
    transform: str | None = None,
    effect_scale: str | None = None,
    incomplete: str = "error",
    unmatched: str = "error",
) -> Selection:
    """From the full formula, drop or add back one term at a time while "aic" or "bic" falls.

    The other arguments are those of `fay_herriot`. A category's dummies go together, the
    intercept stays, and a term stays while an interaction with it does.
    """
    check_choice("criterion", criterion, ("aic", "bic"))
    size = len(as_list(formula))
    check_options("ml", None, transform, area_covariance, size, w is not None, False)
    keys = RowOptions(area, time, group, incomplete, unmatched)
    unfit = {"several responses": size > 1, "effect_scale=": effect_scale is not None}
    check_structure(keys, sampling_autocorrelation, unfit)
    spec = build_spec(
        formula,
        data,
        keys,
        SamplingErrors(variance, se, cv, moe, interval, confidence),
        w=w,
        per=per,
        covariance=covariance,
        transform=transform,
        effect_scale=effect_scale,
    )
    weights = None if w is None else aligned_weights(w, spec.rows.ids, standardize, spec.names)
    terms = [item.term_texts() for item in spec.formulas]
    candidates = [(at, term) for at in range(size) for term in terms[at] if term != "1"]
    scores: dict[Chosen, float] = {}

    def written(chosen: Chosen) -> list[str]:
        formulas = []
        for at, item in enumerate(spec.formulas):
            kept = [term for term in terms[at] if (at, term) in chosen]
            right = (kept or ["1"]) if "1" in terms[at] else ["0", *kept]
            formulas.append(f"{item.left_text} ~ {' + '.join(right)}")
        return formulas

    def score(chosen: Chosen) -> float:
        if chosen not in scores:
            table, labels = spec.formulas[0].table, spec.rows.labels
            designs = [ModelFormula(text, table).design(labels) for text in written(chosen)]
            fitted = fit_spec(
                replace(spec, designs=designs),
                weights,
                "ml",
                area_covariance == "unstructured" and size > 1,
                autocorrelation=sampling_autocorrelation,
            )
            scores[chosen] = (
                criteria(fitted.optimum.likelihood, fitted.scaling)[criterion]
                if fitted.optimum.converged
                else float("inf")
            )
        return scores[chosen]

    def allowed(chosen: Chosen) -> bool:
        whole = all(
            "1" in terms[at] or any(owner == at for owner, _ in chosen) for at in range(size)
        )
        return whole and all(
            (at, part) in chosen
            for at, term in chosen
            for part in terms[at]
            if set(part.split(":")) < set(term.split(":"))
        )

    current = frozenset(candidates)
    with single_thread(), step("Selecting covariates"):
        steps = [("start", "", "", score(current))]
        while moves := [move for move in candidates if allowed(current ^ {move})]:
            best = min(moves, key=lambda move: score(current ^ {move}))
            if not score(current ^ {best}) < score(current) - 1e-9:
                break
            current ^= {best}
            steps.append(
                (
                    "add" if best in current else "drop",
                    spec.responses[best[0]],
                    best[1],
                    score(current),
                )
            )
    table = pd.DataFrame(steps, columns=["action", "response", "term", criterion])
    return Selection(written(current)[0] if isinstance(formula, str) else written(current), table)
