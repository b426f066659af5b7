"""An area effect that follows a simultaneous autoregression on the map."""

from geosae.effects.effect import Effect
from geosae.linalg.blocks import Array
from geosae.linalg.sar import Autoregression, Precision


class Sar(Effect):
    """K = (I − ρW)′(I − ρW). `levels` holds each row's area."""

    correlated = True

    def __init__(self, levels: Array, process: Autoregression) -> None:
        self.levels, self.pattern, self.process = levels, process.pattern, process

    def at(self, correlation: float) -> Precision:
        return Precision(self.process, correlation)
