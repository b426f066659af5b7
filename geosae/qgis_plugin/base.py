"""What the algorithms share: parameters that stand for flags, and layers handed over as files."""

import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from .running import Cancelled

CONTIGUITY = ("queen", "rook", "bishop")
WEIGHTS = {
    "queen": "Queen: a shared edge or corner",
    "rook": "Rook: a shared edge",
    "bishop": "Bishop: only a shared corner",
    "knn": "The nearest neighbours",
    "band": "All within a distance",
    "none": "None",
}


class Job:
    """One run: its parameters' values, and a folder for the files that geosae reads and writes."""

    def __init__(
        self, algorithm: "Algorithm", parameters: dict, context: Any, feedback: Any, folder: Path
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.feedback, self.folder = feedback, folder

    def get(self, kind: str, name: str) -> Any:
        """By QGIS's parameterAs<kind>."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def fields(self, name: str) -> list[str]:
        definition = self.algorithm.parameterDefinition(name)
        found = (
            self.get("Fields", name) if definition.allowMultiple() else [self.get("String", name)]
        )
        return [column_name(field) for field in found if field]

    def choice(self, name: str) -> str:
        return self.algorithm.choices[name][self.get("Enum", name)]

    def flags(self, *names: str) -> list[str]:
        """Each parameter that has a value, as the flag of its name. A value is never a flag."""
        words = []
        for name in names:
            flag, kind = (
                "--" + name.lower().replace("_", "-"),
                self.algorithm.parameterDefinition(name).type(),
            )
            if kind == "boolean":
                words += [flag] * self.get("Boolean", name)
            elif kind == "field":
                words += [f"{flag}={field}" for field in self.fields(name)]
            elif value := self.choice(name) if kind == "enum" else self.get("String", name):
                words.append(f"{flag}={value.removesuffix('.0') if kind == 'number' else value}")
        return words

    def weights(self) -> list[str]:
        kind = self.choice("WEIGHTS")
        sizes = {"knn": f":{self.get('Int', 'K')}", "band": f":{self.get('Double', 'DISTANCE')}"}
        further = self.flags("TOLERANCE", "ISLANDS") if kind in CONTIGUITY else []
        return [f"--weights={kind}{sizes.get(kind, '')}", *further]

    def features(self, name: str) -> Any:
        """As the user sees them: with the selection, joins and unsaved edits."""
        unchecked = QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks
        source = self.get("Source", name)  # Unless it is held, a selection ends with its source.
        for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
            if self.feedback.isCanceled():
                raise Cancelled
            yield feature

    def write(
        self, name: str, file: str, shapes: bool, once_by: str = "", without: Any = ()
    ) -> str:
        """A layer as a GeoPackage. With `once_by`, only the first feature of each such value."""
        source, fields = self.get("Source", name), QgsFields()
        if source is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.parameters, name))
        if shapes and source.wkbType() == QgsWkbTypes.NoGeometry:
            raise QgsProcessingException(
                "The input is a table without shapes. Choose its boundaries as well."
            )
        kept = [
            at
            for at, field in enumerate(source.fields())
            if column_name(field.name()) not in without
        ]
        for at in kept:
            field = QgsField(source.fields()[at])
            field.setName(column_name(field.name()))
            field.setLength(0)
            fields.append(field)
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerOptions = (
            "GPKG",
            ["FID=geosae_row", "GEOMETRY_NAME=geosae_shape"],
        )
        kind = QgsWkbTypes.Unknown if shapes else QgsWkbTypes.NoGeometry
        writer = QgsVectorFileWriter.create(
            str(self.folder / file),
            fields,
            kind,
            source.sourceCrs(),
            self.context.transformContext(),
            options,
        )
        seen, key = set(), self.get("String", once_by) if once_by else ""
        for feature in self.features(name):
            if key and str(feature[key]) in seen:
                continue
            seen.add(str(feature[key]) if key else "")
            copy, values = QgsFeature(fields), feature.attributes()
            copy.setAttributes([values[at] for at in kept])
            if shapes:
                copy.setGeometry(feature.geometry())
            if not writer.addFeature(copy):
                raise QgsProcessingException(
                    f"The layer cannot be handed to geosae: {writer.errorMessage()}"
                )
        del writer  # This closes the file.
        return file


def column_name(field: str) -> str:
    """A backtick would end the quotes that keep a name from being read as a formula."""
    return field.replace("`", "'")


class Algorithm(QgsProcessingAlgorithm):
    """A subclass has its `key` and `title`, its help as its docstring, `declare` and `work`."""

    key = title = ""

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(part.split()) for part in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> "Algorithm":
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.choices: dict[str, list[str]] = {}
        self.advanced = False
        self.declare()

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict:
        with tempfile.TemporaryDirectory(prefix="geosae-") as folder:
            try:
                return self.work(Job(self, parameters, context, feedback, Path(folder)))
            except Cancelled:
                return {}

    def declare(self) -> None:
        raise NotImplementedError

    def work(self, job: Job) -> dict:
        raise NotImplementedError

    def add(self, parameter: Any) -> None:
        if self.advanced:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.FlagAdvanced)
        self.addParameter(parameter)

    def layer(self, name: str, text: str, shapes: bool = False, optional: bool = False) -> None:
        kind = QgsProcessing.TypeVectorAnyGeometry if shapes else QgsProcessing.TypeVector
        self.add(QgsProcessingParameterFeatureSource(name, text, [kind], optional=optional))

    def field(
        self, name: str, text: str, many: bool = False, optional: bool = True, of: str = "INPUT"
    ) -> None:
        # Any type: a joined CSV file's numbers often arrive as text.
        self.add(
            QgsProcessingParameterField(
                name, text, None, of, QgsProcessingParameterField.Any, many, optional
            )
        )

    def choose(self, name: str, text: str, options: dict[str, str]) -> None:
        self.choices[name] = list(options)
        self.add(QgsProcessingParameterEnum(name, text, list(options.values()), defaultValue=0))

    def number(self, name: str, text: str, default: Any = None, whole: bool = False) -> None:
        kind = (
            QgsProcessingParameterNumber.Integer if whole else QgsProcessingParameterNumber.Double
        )
        self.add(QgsProcessingParameterNumber(name, text, kind, default, default is None))

    def switch(self, name: str, text: str) -> None:
        self.add(QgsProcessingParameterBoolean(name, text, False))

    def words(self, name: str, text: str) -> None:
        self.add(QgsProcessingParameterString(name, text, optional=True))

    def weight_options(self) -> None:
        self.number("K", "Number of nearest neighbours", 4, whole=True)
        self.number("DISTANCE", "Distance in km", 50)
        self.number("TOLERANCE", "Bridge gaps between polygons up to (metres)", 0)
        self.choose(
            "ISLANDS",
            "Islands",
            {"keep": "Keep without neighbours", "nearest": "Link to the nearest area"},
        )
