"""The algorithms that fit nothing: neighbours and direct estimates."""

import csv
import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterFeatureSink,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from .base import WEIGHTS, Algorithm, Job
from .running import run


class Neighbours(Algorithm):
    """Shows which areas a spatial model takes as neighbours, as a line for each link.

    Look for islands, and for areas that nearly touch but are not linked: the log lists both. Under
    Advanced, gaps between polygons can be bridged and islands linked to their nearest area.
    """

    key, title = "neighbours", "Neighbours"

    def declare(self) -> None:
        self.layer("INPUT", "Areas", shapes=True)
        self.field("ID", "Area id", optional=False)
        self.choose(
            "WEIGHTS", "Neighbours", {key: text for key, text in WEIGHTS.items() if key != "none"}
        )
        self.addParameter(
            QgsProcessingParameterFeatureSink("OUTPUT", "Links", QgsProcessing.TypeVectorLine)
        )
        self.advanced = True
        self.weight_options()

    def work(self, job: Job) -> dict:
        words = ["weights", job.write("INPUT", "map.gpkg", True), *job.flags("ID"), *job.weights()]
        run([*words, "--out=links.csv"], job.folder, job.feedback)
        key = job.get("String", "ID")
        points = {
            _key(feature[key]): feature.geometry().pointOnSurface()
            for feature in job.features("INPUT")
        }
        header, *rows = _rows(job.folder / "links.csv")
        rows = [row for row in rows if row[0] != row[1]]
        ends = ([points.get(_key(area), QgsGeometry()) for area in row[:2]] for row in rows)
        lines = [
            QgsGeometry()
            if any(end.isNull() for end in pair)
            else QgsGeometry.fromPolylineXY([end.asPoint() for end in pair])
            for pair in ends
        ]
        return _fill(job, header, rows, 2, lines)


class Direct(Algorithm):
    """Computes each area's weighted mean and its sampling variance from survey records. A field of
    0 and 1 gives a proportion.

    The result is a table with a row for each sampled area. Join it to the boundaries and their
    covariates, then run Fay-Herriot model or Rates and counts, with the _var field as a variance.
    """

    key, title = "direct", "Direct estimates"

    def declare(self) -> None:
        self.layer("INPUT", "Survey records")
        self.field("ID", "Area id", optional=False)
        self.field("RESPONSE", "Fields to average", many=True, optional=False)
        self.field("WEIGHT", "Survey weights")
        self.field("STRATA", "Strata")
        self.field("CLUSTER", "Clusters")
        self.addParameter(
            QgsProcessingParameterFeatureSink(
                "OUTPUT", "Direct estimates", QgsProcessing.TypeVector
            )
        )
        self.advanced = True
        self.switch("SMOOTH", "Smooth absent and unstable variances")
        self.field("FPC", "Finite population correction")
        self.field("REPLICATE_WEIGHTS", "Replicate weights", many=True)
        methods = {
            "jk1": "Jackknife",
            "fay": "Fay",
            "bootstrap": "Bootstrap",
            "sdr": "Successive differences",
        }
        self.choose("REPLICATE_METHOD", "Their method", {"": "None"} | methods)
        self.number("FAY", "Fay's coefficient", 0.5)

    def work(self, job: Job) -> dict:
        words = ["direct", job.write("INPUT", "records.gpkg", False), "--out=direct.csv"]
        words += job.flags("ID", "RESPONSE", "WEIGHT", "STRATA", "CLUSTER", "SMOOTH", "FPC")
        run(
            words + job.flags("REPLICATE_WEIGHTS", "REPLICATE_METHOD", "FAY"),
            job.folder,
            job.feedback,
        )
        header, *rows = _rows(job.folder / "direct.csv")
        return _fill(job, header, rows, 1 + header[1].endswith("_label"), None)


def _key(value: Any) -> str:
    """Equal for the spellings that geosae takes as one id."""
    return "_".join(str(value).casefold().split()).removesuffix(".0")


def _rows(file: Path) -> list[list[str]]:
    """Without the apostrophe that keeps a spreadsheet from running a text."""
    with file.open(encoding="utf-8", newline="") as stream:
        return [
            [re.sub(r"^'(?='*[=+\-@\t\r])", "", cell) for cell in row] for row in csv.reader(stream)
        ]


def _fill(job: Job, header: list[str], rows: list[list[str]], texts: int, lines: Any) -> dict:
    """The output from rows whose first cells are `texts`, and the rest numbers."""
    fields = QgsFields()
    for at, name in enumerate(header):
        fields.append(QgsField(name, QVariant.String if at < texts else QVariant.Double))
    kind = QgsWkbTypes.NoGeometry if lines is None else QgsWkbTypes.LineString
    crs = (
        QgsCoordinateReferenceSystem() if lines is None else job.get("Source", "INPUT").sourceCrs()
    )
    sink, name = job.algorithm.parameterAsSink(
        job.parameters, "OUTPUT", job.context, fields, kind, crs
    )
    if sink is None:
        raise QgsProcessingException(job.algorithm.invalidSinkError(job.parameters, "OUTPUT"))
    for at, row in enumerate(rows):
        feature, numbers = (
            QgsFeature(fields),
            ({"True": "1", "False": "0"}.get(cell, cell) for cell in row[texts:]),
        )
        feature.setAttributes([*row[:texts], *(float(cell) if cell else None for cell in numbers)])
        if lines is not None:
            feature.setGeometry(lines[at])
        sink.addFeature(feature)
    return {"OUTPUT": name}
