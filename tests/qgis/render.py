"""Open each layer in real QGIS, check every area's colour in every style, and save pictures."""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRenderContext,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDate, QSize, Qt
from qgis.PyQt.QtXml import QDomDocument


def colours(layer):
    """Each feature's fill, or None where it is hatched."""
    renderer, context, found = layer.renderer().clone(), QgsRenderContext(), []
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        (symbol,) = renderer.symbolsForFeature(feature, context)
        solid = symbol.symbolLayer(0).brushStyle() == Qt.SolidPattern
        found.append(symbol.color().name() if solid else None)
    renderer.stopRender(context)
    return found


def save_picture(layer, file):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(700, 500))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(file))


def check(file, expected):
    layer = QgsVectorLayer(str(file), file.stem, "ogr")
    assert layer.isValid()
    assert colours(layer) == expected[0], f"{file.name} does not open with its estimate style"
    save_picture(layer, file.with_name(f"qgis_{file.name}_default.png"))
    if file.suffix == ".gpkg":
        ids = sorted(layer.listStylesInDatabase()[1], key=int)
        for number, (style, wanted) in enumerate(zip(ids, expected, strict=True)):
            document = QDomDocument()
            document.setContent(layer.getStyleFromDatabase(style)[0])
            assert layer.importNamedStyle(document)[0]
            assert colours(layer) == wanted, f"style {number} of {file.name} differs"
            save_picture(layer, file.with_name(f"qgis_{file.name}_{number}.png"))
    print(f"{file.name}: {len(expected)} styles give the colours of geosae's pictures")


def check_steps(file):
    """Each year of the temporal controller shows that year's features alone."""
    layer, context = QgsVectorLayer(str(file), file.stem, "ogr"), QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    layer.loadDefaultStyle()  # as the application does once a layer is open
    assert layer.temporalProperties().isActive()
    for year in (1968, 1971):
        span = QgsDateTimeRange(
            *(QDate(end, 1, 1).startOfDay() for end in (year, year + 1)), True, False
        )
        shown = layer.getFeatures(layer.temporalProperties().createFilterString(context, span))
        assert [feature["period"] for feature in shown] == [str(year)] * 46


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    folder = Path(sys.argv[1])
    for name, expected in json.loads((folder / "colours.json").read_text()).items():
        check(folder / name, expected)
    check_steps(folder / "years.gpkg")
    application.exitQgis()
