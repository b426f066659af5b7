"""The models that join survey records to a population table or a census."""

from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingParameterFile, QgsWkbTypes

from .fitting import Model
from .request import Request


class RecordModel(Model):
    boundaries_title = "Boundaries, to map the estimates"

    def declare_records(self, response: str) -> None:
        self.layer("INPUT", "Survey records")
        self.field("ID", "Area id", optional=False)
        self.field("RESPONSE", response, optional=False)
        self.field("COVARIATES", "Covariates", many=True)
        self.offer("weight", "cluster")


class UnitLevel(RecordModel):
    """Estimates each area's mean from survey records, by the nested-error model.

    The population table has a row for each area, with the mean of each covariate under the name
    that it has in the survey. Areas without records are predicted.

    With boundaries, or a population layer of polygons, the result is a layer with the estimate, its
    CV, 95% limits and reliability class. Otherwise it is a table.
    """

    key, title, command = "unit", "Unit-level model", "unit"
    by_hand = (*Model.by_hand, "population")

    def declare_data(self) -> None:
        self.declare_records("Response")
        self.layer("POPULATION", "Population table, with each area's covariate means")
        self.offer("population_id", "size")

    def own_map(self, request: Request) -> str:
        shape = QgsWkbTypes.geometryType(request.source("POPULATION").wkbType())
        return request.write_map("POPULATION") if shape == QgsWkbTypes.PolygonGeometry else ""

    def fit(self, request: Request, words: list[str]) -> None:
        population = request.write_table("POPULATION", "population.gpkg")
        request.run([*words, f"--population={population}"])


class PovertyMap(RecordModel):
    """Maps poverty from a household survey and a census, by the empirical best predictor.

    The census has a row for each household, with the area id and the covariates under the names
    that they have in the survey. Choose it as a layer or, if it is too large to load, as a Parquet
    or CSV file, which is read in batches.

    With boundaries, the result is a layer with each indicator's estimate, CV, 95% limits and
    reliability class. Otherwise it is a table with a row for each area and indicator.
    """

    key, title, command = "ebp", "Poverty map", "ebp"
    by_hand = (*Model.by_hand, "census")

    def declare_data(self) -> None:
        self.declare_records("Income or expenditure")
        self.declare_census()
        self.offer("size", "line", "indicators")

    def declare_census(self) -> None:
        self.layer("CENSUS", "Census, as a layer", optional=True)
        self.add(QgsProcessingParameterFile("CENSUS_FILE", "Or as a file", optional=True))

    def fit(self, request: Request, words: list[str]) -> None:
        file = request.get("String", "CENSUS_FILE")
        if request.has_layer("CENSUS") == bool(file):
            raise QgsProcessingException("Choose the census either as a layer or as a file.")
        census = Path(file).absolute() if file else request.write_table("CENSUS", "census.gpkg")
        request.run([*words, f"--census={census}"])


class YesOrNo(PovertyMap):
    """Maps the rate of a yes or no, such as stunting, from a survey and a census.

    The census has the area id and the covariates under the names that they have in the survey. It
    may be records, or a table of cells with a count of the people in each.

    With boundaries, the result is a layer with the rate, its CV, 95% limits and reliability class.
    Otherwise it is a table.
    """

    key, title, command = "poststratify", "Yes/no outcome, with a census", "poststratify"

    def declare_data(self) -> None:
        self.declare_records("Yes or no")
        self.declare_census()
        self.offer("count", "by", "per")
