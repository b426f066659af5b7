"""Runs in QGIS's own Python: prints each algorithm's parameters, as JSON.

python3 parameters.py PROFILE
"""

import json
import sys

from qgis.core import QgsApplication

_ASPECTS = {
    "title": "description",
    "help": "help",
    "default": "defaultValue",
    "options": "options",
    "many": "allowMultiple",
    "layer": "parentLayerParameterName",
    "data_type": "dataType",
    "data_types": "dataTypes",
}


def described(parameter):
    found = {
        "type": parameter.type(),
        "optional": bool(parameter.flags() & parameter.FlagOptional),
        "advanced": bool(parameter.flags() & parameter.FlagAdvanced),
    }
    for aspect, method in _ASPECTS.items():
        if hasattr(parameter, method):
            found[aspect] = getattr(parameter, method)()
    return found


def parameters(provider):
    return {
        algorithm.id(): {own.name(): described(own) for own in algorithm.parameterDefinitions()}
        for algorithm in provider.algorithms()
    }


if __name__ == "__main__":
    application = QgsApplication([], False, sys.argv[1])
    application.initQgis()
    sys.path.insert(0, f"{sys.argv[1]}/python/plugins")
    import geosae

    plugin = geosae.classFactory(None)
    plugin.initProcessing()
    print(json.dumps(parameters(plugin.provider), indent=1))
