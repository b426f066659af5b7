"""The plugin and its Processing provider."""

from contextlib import suppress

from qgis.core import QgsApplication, QgsProcessingProvider

from .area_level import Bayes, FayHerriot, Panel
from .households import PovertyMap, UnitLevel, YesOrNo
from .running import SETTING, recorded
from .tools import Direct, HotSpots, Neighbours, Zonal


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geosae"

    name = id

    def load(self) -> bool:
        with suppress(ImportError):  # qgis_process may run without the Processing plugin.
            from processing.core.ProcessingConfig import ProcessingConfig, Setting

            text, path = "Path of the geosae program", recorded()["path"]
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            ProcessingConfig.addSetting(
                Setting(self.name(), SETTING, text, path, valuetype=Setting.FILE)
            )
            ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def loadAlgorithms(self) -> None:
        models = FayHerriot, Bayes, UnitLevel, PovertyMap, YesOrNo, Panel
        for algorithm in (Neighbours, Direct, HotSpots, Zonal, *models):
            self.addAlgorithm(algorithm())

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "shp", "geojson"]


class Plugin:
    provider = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    initGui = initProcessing

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
