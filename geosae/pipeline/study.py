"""What a job's files hold once they are read and matched."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from geosae.results.result import Result


class Fitted(NamedTuple):
    fit: Result
    selection: pd.DataFrame | None = None  # the steps by which its covariates were chosen


@dataclass(frozen=True)
class Study:
    """All that the pipeline knows of a model before it is fitted."""

    table: pd.DataFrame  # by area, or by area and period; it has the sizes and the regions
    areas: gpd.GeoDataFrame | None
    fit: Callable[[], Fitted]
    fields: int  # at least so many will be in the layer
    sizes: pd.Series | None = None  # the areas' populations, where the model has its own
    whole: bool = True  # whether each area of the table must be on the map
