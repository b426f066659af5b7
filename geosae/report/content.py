"""What the report says: the finding, the tables and the method."""

import json
from typing import Any

import numpy as np
import pandas as pd

from geosae.io.names import display_names
from geosae.layers.layer import Layer
from geosae.modelling.reliability import RELIABLE
from geosae.modelling.result import Result, SmallAreaResult
from geosae.modelling.tables import common_format, short_number, short_p, short_z
from geosae.panel.periods import period_labels
from geosae.panel.result import PanelResult
from geosae.report.language import Language
from geosae.unit_level.model import UnitLevelResult

# The table's share of the report's 20 MB.
TABLE_BYTES = 11_000_000
MOST_ROWS = 120_000


def finding(fit: Result, language: Language) -> list[str]:
    """A sentence or two for each response."""
    sentences = [] if fit.converged else [language.say("not_converged")]
    if isinstance(fit, PanelResult):
        if fit.rho is not None:
            rho = fit.parameters.set_index("name").loc["rho"]
            key = (
                "no_dependence"
                if rho["p"] >= 0.05
                else "dependence"
                if fit.rho > 0
                else "opposition"
            )
            sentences.append(
                language.say(
                    key, rho=language.number(fit.rho, ".3f"), se=language.number(rho["se"], ".3f")
                )
            )
        return [
            *sentences,
            language.say(
                "explained", share=language.number(100 * fit.r2, ".0f"), response=fit.responses[0]
            ),
        ]
    assert isinstance(fit, SmallAreaResult)
    for row in fit.precision().to_dict("records"):
        if fit.options["mse"] is None:
            sentences.append(language.say("no_mse", response=row["response"]))
            continue
        means = {key: language.number(row[f"{key}_cv"], ",.1f") for key in ("direct", "model")}
        gain = language.say(
            "gain" if row["model_cv"] < row["direct_cv"] else "no_gain",
            response=row["response"],
            **means,
        )
        counts = {"safe": language.number(row[RELIABLE]), "total": language.number(row["areas"])}
        sentences.append(
            f"{gain} "
            f"{language.say('safe', limit=language.number(fit.thresholds[0], 'g'), **counts)}"
        )
    return sentences


def estimates(fit: Result, layer: Layer | None, language: Language) -> dict[str, Any]:
    """The main table, as text cells, cut to its share of the file."""
    table, ids = fit.estimates.head(MOST_ROWS), fit._provenance.ids
    named = fit._provenance.names if layer is None else layer.areas
    names = pd.Index(display_names(named))
    if layer is not None:
        names = names[layer.positions]
    cells: dict[str, list[str]] = {"area": table["area"].tolist()}
    if (names != ids).any():
        cells["name"] = np.resize(names.to_numpy(), len(table)).tolist()
    if isinstance(fit, PanelResult):
        if fit.periods is not None:
            cells["time"] = period_labels(pd.Index(table["time"]))
        figures, blocks = ["observed", "estimate", "residual", "effect"], [table]
    else:
        if len(fit.responses) > 1:
            cells["response"] = table["response"].tolist()
        figures = ["estimate", "lower", "upper", "cv", "direct", "direct_cv"]
        blocks = [block for _, block in table.groupby("response", sort=False)]
    for column in figures:
        cells[column] = []
        for block in blocks:
            form = ",.1f" if column.endswith("cv") else common_format(block["estimate"].to_numpy())
            cells[column] += language.numbers(block[column].to_numpy(), form)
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
        "numeric": [name in figures for name in cells],
        "rows": rows[:room],
        "cut": len(rows[:room]) < len(fit.estimates),
    }


def small_table(table: pd.DataFrame, language: Language, **renamed: str) -> dict[str, Any]:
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
    headers = [
        language.column("se" if name.endswith("_se") else renamed.get(name, name))
        for name in table.columns
    ]
    return {"headers": headers, "numeric": numeric, "rows": list(zip(*columns)), "marked": marked}


def method(fit: Result, language: Language) -> dict[str, Any]:
    """The method in words, its options, and a Python call that repeats it."""
    family, function = "area_level", "fay_herriot"
    if isinstance(fit, PanelResult):
        family, function = "panel", "spatial_panel"
    elif isinstance(fit, UnitLevelResult):
        family, function = "unit_level", "nested_error"
    options = {name: value for name, value in fit.options.items() if value not in (None, [])}
    if options.get("mse") != "bootstrap":
        options.pop("replicates", None)
    arguments = {
        name: repr(value)
        for name, value in options.items()
        if name not in ("formula", "weights", "benchmark")
    }
    if "mse" in fit.options:
        arguments["mse"] = repr(fit.options["mse"])
    if "covariance" in options:
        arguments["covariance"] = repr(
            {(first, second): column for first, second, column in options["covariance"]}
        )
    if isinstance(fit, SmallAreaResult):
        arguments["reliability"] = repr(fit.thresholds)
    arguments |= {"w": "w"} if "weights" in options else {}
    arguments |= {"population": "population"} if family == "unit_level" else {}
    formula = options["formula"] if len(options["formula"]) > 1 else options["formula"][0]
    lines = [
        f"fit = geosae.{function}(",
        f"    {formula!r},",
        "    table,",
        *(f"    {name}={value}," for name, value in arguments.items()),
        ")",
    ]
    if "benchmark" in options:
        lines.append(
            "fit = geosae.benchmark(fit, targets=targets, sizes=sizes, groups=groups, "
            f"method={options['benchmark']['method']!r})"
        )
    if "covariance" in options:
        options["covariance"] = [":".join(parts) for parts in options["covariance"]]
    facts = {
        name: "; ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in options.items()
    }
    facts |= {
        name: language.number(getattr(fit, name.lower()), ",.2f")
        for name in ("loglik", "AIC", "BIC")
    }
    return {"text": language.say(f"{family}_method"), "facts": facts, "call": "\n".join(lines)}
