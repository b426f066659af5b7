"""Stepwise choice of covariates by AIC or BIC under maximum likelihood."""

from dataclasses import dataclass, replace

import pandas as pd

from geosae.area_level.fitting import fit_spec
from geosae.area_level.options import check_structure
from geosae.area_level.reporting import criteria
from geosae.area_level.spec import build_spec
from geosae.inputs.formula import ModelFormula
from geosae.io.keys.columns import as_list
from geosae.linalg.threads import single_thread
from geosae.options.area_level import CovariateSelection
from geosae.options.functions import takes
from geosae.progress import step
from geosae.weights.alignment import aligned_weights

Chosen = frozenset[tuple[int, str]]  # (response, term)


@dataclass(frozen=True, eq=False)
class Selection:
    """The formula to fit, in the form it was given, and the steps that led to it."""

    formula: str | list[str]
    steps: pd.DataFrame


@takes(CovariateSelection)
def select_covariates(call: CovariateSelection) -> Selection:
    """From the full formula, drop or add back one term at a time while "aic" or "bic" falls.

    A category's dummies go together, the intercept stays, and a term stays while an interaction
    with it does.
    """
    check_structure(call, [])
    criterion, size, spec = call.criterion, len(as_list(call.formula)), build_spec(call)
    weights = (
        None
        if call.w is None
        else aligned_weights(call.w, spec.rows.ids, call.standardize, spec.names)
    )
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
                call.area_covariance == "unstructured" and size > 1,
                autocorrelation=call.sampling_autocorrelation,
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
    return Selection(
        written(current)[0] if isinstance(call.formula, str) else written(current), table
    )
