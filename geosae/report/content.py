"""What the report says: the finding, the tables and the method."""

import json
from typing import Any

import numpy as np
import pandas as pd

from geosae.io.names import display_names
from geosae.layers.layer import Layer
from geosae.linalg.blocks import Array
from geosae.modelling.figures import Figures
from geosae.modelling.result import Result
from geosae.modelling.tables import common_format, short_number, short_p, short_z
from geosae.wording import Language, Phrase

# The table's share of the report's 20 MB.
TABLE_BYTES = 11_000_000
MOST_ROWS = 120_000
_TABLED = (
    "observed",
    "estimate",
    "lower",
    "upper",
    "cv",
    "direct",
    "direct_cv",
    "residual",
    "effect",
)


def finding(fit: Result, language: Language) -> list[str]:
    """A sentence or two for each response."""
    phrases = [Phrase("not_converged")] * (not fit.converged) + fit.finding()
    return [language.say(key, **values) for key, values in phrases]


def estimates(figures: Figures, layer: Layer | None, language: Language) -> dict[str, Any]:
    """The main table, as text cells, cut to its share of the file."""
    table, ids = figures.table.head(MOST_ROWS), figures.provenance.ids
    names = pd.Index(display_names(figures.provenance.names if layer is None else layer.areas))
    if layer is not None:
        names = names[layer.positions]
    cells: dict[str, list[str]] = {"area": table["area"].tolist()}
    if (names != ids).any():
        cells["name"] = names[ids.get_indexer(table["area"])].tolist()
    if figures.period is not None and figures.periods[0]:
        cells["time"] = np.array(figures.periods)[figures.period[: len(table)]].tolist()
    blocks = [table]
    if len(figures.responses) > 1:
        cells["response"] = table["response"].tolist()
        blocks = [block for _, block in table.groupby("response", sort=False)]
    shown = [name for name in _TABLED if name in figures.columns]
    for name in shown:
        cells[name] = []
        for block in blocks:
            form = number_format(figures.columns[name].kind, block["estimate"].to_numpy())
            cells[name] += language.numbers(block[name].to_numpy(), form)
    if "reliability" in table:
        unsampled = f" ({language.say('unsampled')})"
        classes = zip(table["reliability"].fillna(""), table["sampled"])
        cells["reliability"] = [
            (name and language.localise(name)) + ("" if sampled else unsampled)
            for name, sampled in classes
        ]
    rows = list(zip(*cells.values()))
    sample = rows[:: 1 + len(rows) // 500]
    room = int(TABLE_BYTES * len(sample) / len(json.dumps(sample)))
    return {
        "headers": [language.column(name) for name in cells],
        "numeric": [name in shown for name in cells],
        "rows": rows[:room],
        "cut": len(rows[:room]) < len(figures.table),
    }


def number_format(kind: str, estimates: Array) -> str:
    """How a column of this kind is written beside these estimates."""
    return {"cv": ",.1f", "probability": ".2f", "rank": ",.0f"}.get(kind) or common_format(
        estimates
    )


def small_table(table: pd.DataFrame, language: Language) -> dict[str, Any]:
    """Coefficients, parameters or tests as text cells. Possible problems are marked."""
    marked = table["problem"].tolist() if "problem" in table else [False] * len(table)
    table = table.drop(columns="problem", errors="ignore")
    numeric = [pd.api.types.is_float_dtype(column) for _, column in table.items()]
    forms = {"p": short_p, "z": short_z}
    columns = [
        [language.localise(forms.get(str(name), short_number)(value)) for value in column]
        if is_number
        else column.tolist()
        for (name, column), is_number in zip(table.items(), numeric)
    ]
    renamed = {"name": "parameter", "direct": "direct_impact"}
    headers = [
        language.column("se" if name.endswith("_se") else renamed.get(name, name))
        for name in table.columns
    ]
    return {"headers": headers, "numeric": numeric, "rows": list(zip(*columns)), "marked": marked}


def method(fit: Result, language: Language) -> dict[str, Any]:
    """The method in words, its options, and a Python call that repeats it."""
    options = fit.settings()
    formula = options["formula"] if len(options["formula"]) > 1 else options["formula"][0]
    lines = [
        f"fit = geosae.{fit.function}(",
        f"    {formula!r},",
        "    table,",
        *(f"    {name}={value}," for name, value in fit.arguments().items()),
        ")",
    ]
    if "benchmark" in options:
        lines.append(
            "fit = geosae.benchmark(fit, targets=targets, sizes=sizes, groups=groups, "
            f"method={options['benchmark']['method']!r})"
        )
    facts = {
        name: "; ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in options.items()
    }
    facts |= {name: language.number(score, ",.2f") for name, score in fit.scores().items()}
    text = language.say(f"{fit.function}_method")
    return {"text": text, "facts": facts, "call": "\n".join(lines)}
