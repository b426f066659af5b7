"""Example data sets, each with its source."""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geosae.io.areas import read_areas
from geosae.io.tables import read_table

__all__ = ["central_java", "cigarettes", "jember"]

_HERE = Path(__file__).parent


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A table, its map if there is one, and where both come from."""

    data: pd.DataFrame
    areas: gpd.GeoDataFrame | None
    source: str
    shapefile: Path | None = None

    def __repr__(self) -> str:
        return f"<Dataset of {len(self.data)} rows. {self.source}>"


def central_java() -> Dataset:
    """Monthly expenditure per person in 35 districts, 2015. The variances are reconstructed.

    `food` and `nonfood` are in rupiah, with `food_se`, `nonfood_se` and `food_nonfood_cov`.
    `y1` and `y2` are their logarithms, with `se1`, `se2` and `cov12`. `x1` to `x4` are the
    logarithms of poor families, the minimum wage, regional product and rice area harvested;
    `x5` is high schools per 10,000 people; `n` is the sample size.
    """
    table = read_table(_HERE / "data" / "central_java.csv", id="district")
    food, nonfood = np.exp(table["y1"]), np.exp(table["y2"])
    table = table.assign(
        food=food,
        food_se=food * table["se1"],
        nonfood=nonfood,
        nonfood_se=nonfood * table["se2"],
        food_nonfood_cov=food * nonfood * table["cov12"],
    )
    source = (
        "Ubaidillah et al. (STIS), from BPS Susenas, September 2015. The sampling variances are "
        "reconstructed, not published: standard errors are proportional to 1/√n and scaled to the "
        "study's means, with a correlation of 0.7. Boundaries: geoBoundaries (BPS and OCHA ROAP), "
        "CC BY 3.0 IGO."
    )
    file = _shapefile("central_java")
    return Dataset(table, read_areas(file, "district"), source, file)


def jember() -> Dataset:
    """Household expenditure in rupiah in 35 villages, 2008, with the study's own results.

    `expenditure` has the standard error `se` and the covariates `z1` to `z8`.
    `published_estimate` and `published_rmse` are the study's. There is no map.
    """
    source = "Amaliana (2012), Universitas Indonesia, from BPS Susenas and Podes 2008."
    return Dataset(read_table(_HERE / "data" / "jember.csv", id="village"), None, source)


def cigarettes() -> Dataset:
    """Cigarette demand in 46 US states, 1968 to 1973, with a row per `state` and `year`.

    The logarithms of sales per person (`logc`), the real price (`logp`), the lowest real price
    in neighbouring states (`logpn`) and real income (`logy`). `areas` holds the 46; the
    shapefile also has Colorado, North Carolina and Oregon.
    """
    table, file = read_table(_HERE / "data" / "cigarettes.csv"), _shapefile("us_states")
    areas = read_areas(file, "state")
    source = (
        "Baltagi's data, as used by Avidati (2009), Universitas Indonesia. "
        "Boundaries: US Census Bureau, through us-atlas."
    )
    return Dataset(table, areas[areas.index.isin(table["state"])], source, file)


def _shapefile(name: str) -> Path:
    """A wheel carries the shapefiles inside the package; a checkout has them at its top."""
    packaged = _HERE / "shapefiles"
    return (packaged if packaged.is_dir() else _HERE.parents[1] / "shapefiles") / f"{name}.shp"
