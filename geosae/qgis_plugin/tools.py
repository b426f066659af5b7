"""The algorithms that fit nothing: neighbours, direct estimates, hot spots and rasters."""

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterVectorDestination,
    QgsWkbTypes,
)

from . import weights
from .base import Algorithm
from .delivering import deliver, load_with_style, refuse_input
from .request import Request
from .tables import read_features


class Neighbours(Algorithm):
    """Shows which areas a spatial model takes as neighbours, as a line for each link.

    Look for islands, and for areas that nearly touch but are not linked: the log lists both. Under
    Advanced, gaps between polygons can be bridged and islands linked to their nearest area.
    """

    key, title, command = "neighbours", "Neighbours", "weights"
    by_hand = ("areas", "id", "weights", "layout")

    def declare_first_page(self) -> None:
        self.layer("INPUT", "Areas", shapes=True)
        self.field("ID", "Area id", optional=False)
        self.choose("WEIGHTS", "Neighbours", weights.KINDS)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Links", QgsProcessing.TypeVectorLine))

    def declare_advanced(self) -> None:
        weights.declare_details(self)

    def work(self, request: Request) -> dict:
        words = [request.write_map("INPUT"), *request.field_flags("--id", "ID"), "--out=links.csv"]
        weights.run_with_weights(request, words)
        id_field = request.get("String", "ID")
        points = {
            _plain_id(feature[id_field]): feature.geometry().pointOnSurface()
            for feature in request.features("INPUT")
        }
        fields, rows = read_features(request.folder / "links.csv", ids=2)
        links = [row for row in rows if row[0] != row[1]]
        for link in links:
            ends = [points.get(_plain_id(area), QgsGeometry()) for area in (link[0], link[1])]
            if not any(end.isNull() for end in ends):
                link.setGeometry(QgsGeometry.fromPolylineXY([end.asPoint() for end in ends]))
        crs = request.source("INPUT").sourceCrs()
        return _fill_output(request, fields, links, QgsWkbTypes.LineString, crs)


class Direct(Algorithm):
    """Computes each area's weighted mean and its sampling variance from survey records. A field of
    0 and 1 gives a proportion.

    The result is a table with a row for each sampled area. Join it to the boundaries and their
    covariates, then run Fay-Herriot model or Rates and counts, with the _var field as a variance
    and effective_clusters as the sample size.
    """

    key, title, command = "direct", "Direct estimates", "direct"
    # The last three join the result to a table of covariates, which QGIS does itself.
    by_hand = ("table", "id", "responses", "covariates", "covariates_id", "unmatched")

    def declare_first_page(self) -> None:
        self.layer("INPUT", "Survey records")
        self.field("ID", "Area id", optional=False)
        self.field("RESPONSE", "Fields to average", many=True, optional=False)
        self.offer("weight", "strata", "cluster")
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", self.title, QgsProcessing.TypeVector))

    def work(self, request: Request) -> dict:
        words = [request.write_table("INPUT", "records.gpkg"), "--out=direct.csv"]
        words += request.field_flags("--id", "ID") + request.field_flags("--response", "RESPONSE")
        request.run(words)
        fields, rows = read_features(request.folder / "direct.csv")
        no_crs = QgsCoordinateReferenceSystem()
        return _fill_output(request, fields, rows, QgsWkbTypes.NoGeometry, no_crs)


class HotSpots(Algorithm):
    """Finds the areas that are high among high neighbours, or low among low ones, by local Moran's
    I with the false discovery rate held to 5%.

    It is for observed values. For model estimates, tick Hot and cold spots under the model's own
    Advanced, which allows for their error.
    """

    key, title, command = "hotspots", "Hot spots", "map"
    by_hand = (
        *("table", "id", "column", "hotspots", "weights", "areas", "areas_id", "areas_where"),
        # These are for pictures, and the result is a layer.
        *("response", "scheme", "k", "title", "labels", "hatch_unreliable", "reliability", "time"),
    )
    unused_groups = ("Maps", "Reading the table")

    def declare_first_page(self) -> None:
        self.layer("INPUT", "Areas", shapes=True)
        self.field("ID", "Area id", optional=False)
        self.field("COLUMN", "Values", optional=False)
        self.choose("WEIGHTS", "Neighbours", weights.KINDS)
        self.add(QgsProcessingParameterVectorDestination("OUTPUT", self.title))

    def declare_advanced(self) -> None:
        weights.declare_details(self)

    def work(self, request: Request) -> dict:
        output = Path(request.get("OutputLayer", "OUTPUT"))
        if output.suffix.lower() != ".gpkg":
            raise QgsProcessingException("Save the hot spots as a .gpkg file.")
        refuse_input(request, output)
        words = [request.write_map("INPUT"), "--hotspots", "--totals=keep", "--out=spots.gpkg"]
        words += request.field_flags("--id", "ID") + request.field_flags("--column", "COLUMN")
        weights.run_with_weights(request, words)
        deliver(request.folder / "spots.gpkg", output)
        load_with_style(request, output)
        return {"OUTPUT": str(output)}


class Zonal(Algorithm):
    """Makes covariates from a GeoTIFF, such as night lights or land cover. Each pixel counts by the
    share of it that lies in the area, and by its weight if there is a raster of population.

    The result is a table with a row for each area. Join it to the layer that you give a model.
    """

    key, title, command = "zonal", "Zonal statistics", "zonal"
    by_hand = ("areas", "id", "rasters", "raster", "weights", "tiles")

    def declare_first_page(self) -> None:
        self.layer("INPUT", "Areas", shapes=True)
        self.field("ID", "Area id", optional=False)
        self.add(QgsProcessingParameterRasterLayer("RASTER", "Raster"))
        self.add(QgsProcessingParameterRasterLayer("WEIGHTS", "Population raster", optional=True))
        self.offer("stats")
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", self.title, QgsProcessing.TypeVector))

    def work(self, request: Request) -> dict:
        words = [request.write_map("INPUT"), *request.field_flags("--id", "ID"), "--out=zonal.csv"]
        for key in ("RASTER", "WEIGHTS"):
            if (layer := request.get("RasterLayer", key)) is not None:
                words.append(f"--{key.lower()}={Path(layer.source()).absolute()}")
        request.run(words)
        fields, rows = read_features(request.folder / "zonal.csv")
        no_crs = QgsCoordinateReferenceSystem()
        return _fill_output(request, fields, rows, QgsWkbTypes.NoGeometry, no_crs)


def _plain_id(value: Any) -> str:
    """Equal for the spellings that geosae takes as one id."""
    return "_".join(str(value).casefold().split()).removesuffix(".0")


def _fill_output(request: Request, fields: Any, features: list[Any], shape: Any, crs: Any) -> dict:
    algorithm, parameters = request.algorithm, request.parameters
    sink, name = algorithm.parameterAsSink(
        parameters, "OUTPUT", request.context, fields, shape, crs
    )
    if sink is None:
        raise QgsProcessingException(algorithm.invalidSinkError(parameters, "OUTPUT"))
    for feature in features:
        sink.addFeature(feature)
    return {"OUTPUT": name}
