"""Small area estimation and spatial panel models on district maps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geosae.errors import GeosaeError, GeosaeWarning, InputError
from geosae.version import __version__ as __version__

if TYPE_CHECKING:
    from geosae import datasets, plots, weights
    from geosae.area_level.model import fay_herriot
    from geosae.area_level.selection import select_covariates
    from geosae.area_level.simulation import simulate
    from geosae.bayesian.model import bayes
    from geosae.census.model import empirical_best
    from geosae.diagnostics.comparison import compare
    from geosae.diagnostics.table import diagnose
    from geosae.io.gis.areas import read_areas
    from geosae.io.tables.reading import read_table
    from geosae.layers.exporting import export
    from geosae.panel.model import spatial_panel
    from geosae.papers.regression import regression_table
    from geosae.pipeline.running import run
    from geosae.plots.maps import choropleth
    from geosae.poststratification.model import poststratify
    from geosae.questions.asking import aggregate, change, exceedance, ranks
    from geosae.questions.benchmarking import benchmark
    from geosae.questions.hot_spots import hotspots
    from geosae.rasters.zonal import zonal
    from geosae.report.page import write_report
    from geosae.survey.direct import direct
    from geosae.survey.smoothing import smooth_variances
    from geosae.unit_level.model import nested_error


__all__ = [
    "GeosaeError",
    "GeosaeWarning",
    "InputError",
    "aggregate",
    "bayes",
    "benchmark",
    "change",
    "choropleth",
    "compare",
    "datasets",
    "diagnose",
    "direct",
    "empirical_best",
    "exceedance",
    "export",
    "fay_herriot",
    "hotspots",
    "nested_error",
    "plots",
    "poststratify",
    "ranks",
    "read_areas",
    "read_table",
    "regression_table",
    "run",
    "select_covariates",
    "simulate",
    "smooth_variances",
    "spatial_panel",
    "weights",
    "write_report",
    "zonal",
]

# Imported on first use, so that `geosae --help` loads no numerical or GIS library.
_SUBPACKAGES = ("datasets", "plots", "weights")
_HOMES = {
    **dict.fromkeys(("aggregate", "change", "exceedance", "ranks"), "questions.asking"),
    "bayes": "bayesian.model",
    "benchmark": "questions.benchmarking",
    "choropleth": "plots.maps",
    "compare": "diagnostics.comparison",
    "diagnose": "diagnostics.table",
    "direct": "survey.direct",
    "empirical_best": "census.model",
    "export": "layers.exporting",
    "fay_herriot": "area_level.model",
    "hotspots": "questions.hot_spots",
    "nested_error": "unit_level.model",
    "poststratify": "poststratification.model",
    "read_areas": "io.gis.areas",
    "read_table": "io.tables.reading",
    "regression_table": "papers.regression",
    "run": "pipeline.running",
    "select_covariates": "area_level.selection",
    "simulate": "area_level.simulation",
    "smooth_variances": "survey.smoothing",
    "spatial_panel": "panel.model",
    "write_report": "report.page",
    "zonal": "rasters.zonal",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"geosae.{name}")
    if name in _HOMES:
        return getattr(import_module(f"geosae.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'geosae' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
