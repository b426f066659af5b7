"""`diagnose`: every check of a fit, with a verdict in plain language."""

import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

import pandas as pd
from scipy import sparse

from geosae.diagnostics.checks import Check
from geosae.diagnostics.panel import panel_checks
from geosae.diagnostics.small_area import small_area_checks
from geosae.linalg.threads import single_thread
from geosae.modelling.result import Result, SmallAreaResult, require_result
from geosae.panel.result import PanelResult
from geosae.weights.alignment import aligned_weights


def diagnose(fit: Result, w: Any = None) -> pd.DataFrame:
    """A row per response and test: statistic, p and verdict.

    A verdict starts with "OK", "Check" (a possible problem), "Note" or "Not tested". The spatial
    tests use `w`, or else the fit's own weights.
    """
    require_result(fit, Result, "diagnose")
    return verdict_table(run_checks(fit, weights_for(fit, w)), "en").drop(columns="problem")


def weights_for(fit: Result, w: Any) -> sparse.csr_array | None:
    """`w` in the order of the fit's areas."""
    return None if w is None else aligned_weights(w, fit._provenance.ids)


def run_checks(fit: Result, weights: sparse.csr_array | None) -> list[tuple[str, Check]]:
    """Each response with each of its checks. The weights default to the fit's own."""
    weights = fit._provenance.weights if weights is None else weights
    with single_thread():
        if isinstance(fit, PanelResult):
            return [(fit.responses[0], check) for check in panel_checks(fit, weights)]
        assert isinstance(fit, SmallAreaResult)
        return [
            (response, check)
            for at, response in enumerate(fit.responses)
            for check in small_area_checks(fit, at, weights)
        ]


def verdict_table(
    checks: list[tuple[str, Check]], lang: str, number: Callable[[float, str], str] = format
) -> pd.DataFrame:
    """The checks in words, and whether each is a possible problem. `number` writes the figures."""
    fill = _Filler(number).format
    fine, trouble, note, untested = _wording()["states"][lang]
    rows = []
    for response, check in checks:
        entry = _wording()[check.key]
        name, passes, fires = entry[lang]
        problem = bool(check.fired) and not entry.get("informs")
        state = trouble if problem else note if check.fired else fine
        text = fires if check.fired else passes
        verdict = untested if check.fired is None else f"{state}: {fill(text, **check.details)}"
        test = fill(name, **check.details)
        rows.append((response, test, check.statistic, check.p, verdict, problem))
    return pd.DataFrame(rows, columns=["response", "test", "statistic", "p", "verdict", "problem"])


class _Filler(Formatter):
    def __init__(self, number: Callable[[float, str], str]) -> None:
        self._number = number

    def format_field(self, value: Any, form: str) -> str:
        return self._number(value, form) if isinstance(value, float) else format(value, form)


@cache
def _wording() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("verdicts.toml").read_text("utf-8"))
