"""Maps and charts. Each function returns its matplotlib Axes."""

from geosae.plots.charts import (
    candidates,
    cv_by_area,
    direct_against_model,
    intervals,
    qq,
    residuals,
)
from geosae.plots.graph import neighbours
from geosae.plots.maps import choropleth
from geosae.plots.moran_scatter import moran
from geosae.plots.over_time import trends

__all__ = [
    "candidates",
    "choropleth",
    "cv_by_area",
    "direct_against_model",
    "intervals",
    "moran",
    "neighbours",
    "qq",
    "residuals",
    "trends",
]
