"""The options of the panel models."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated

from geosae.options.declaring import CHOICE, COLUMN, MODEL, READING, SWITCH, Option
from geosae.options.shared import AreaColumn, Formula, Neighbours, Standardize, Unmatched

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class SpatialPanel:
    """The arguments of `spatial_panel`."""

    formula: Formula
    data: Annotated[
        "pd.DataFrame", Option("A row for each area and period, in any order.", record="never")
    ]
    _: KW_ONLY
    area: AreaColumn
    time: Annotated[
        str | None,
        Option(
            "The period column. Without it the model is cross-sectional.",
            COLUMN,
            MODEL,
            title="Period",
        ),
    ] = None
    w: Neighbours = None
    model: Annotated[
        str,
        Option(
            "Where neighbours enter; sarar has a lag and dependent errors.",
            CHOICE,
            MODEL,
            title="Model",
            choices={
                "lag": "Spatial lag",
                "error": "Spatial error",
                "durbin": "Spatial Durbin",
                "sarar": "Lag and error",
                "none": "Not spatial",
            },
        ),
    ] = "lag"
    effects: Annotated[
        str,
        Option(
            "The effects of the areas or, two-way, of areas and periods.",
            CHOICE,
            MODEL,
            title="Effects",
            choices={
                "random": "Random",
                "fixed": "Fixed",
                "twoways": "Fixed, for areas and periods",
                "pooled": "None",
                "random_twoways": "Random, for areas and periods",
            },
        ),
    ] = "random"
    standardize: Standardize = True
    incomplete: Annotated[
        str,
        Option(
            "What to do with holes: drop leaves out their areas, and predict takes each missing "
            "response as an unknown of the model.",
            CHOICE,
            READING,
            title="Missing values",
            choices={
                "error": "Stop",
                "drop": "Leave out the area",
                "predict": "Predict the response",
            },
        ),
    ] = "error"
    unmatched: Unmatched = "error"
    bias_corrected: Annotated[
        bool,
        Option(
            "With twoways, remove the bias in rho by Lee and Yu's transformation.",
            SWITCH,
            MODEL,
            title="Correct the bias of two-way fixed effects",
            record="if changed",
        ),
    ] = False
    island_intercept: Annotated[
        bool,
        Option(
            "Give the islands of a lag model their own intercept.",
            SWITCH,
            MODEL,
            record="if changed",
        ),
    ] = False
