"""Strata and clusters, and the variances that follow from them by linearisation."""

import numpy as np
import pandas as pd

from geosae.errors import DataWarning, warn
from geosae.io.keys.columns import column_or_index, name_rows, refuse_rows
from geosae.io.keys.ids import group_ids
from geosae.linalg.blocks import Array


class Design:
    """Records grouped into cells (area x cluster), and cells into blocks (area x stratum)."""

    def __init__(
        self,
        records: pd.DataFrame,
        areas: Array,
        ids: pd.Index,
        strata: str | None,
        cluster: str | None,
        fpc: Array | None = None,
    ) -> None:
        self.areas, self.count = areas, len(ids)
        self.simple = strata is None and cluster is None
        layers, layer_names = np.zeros(len(areas), dtype=np.int64), pd.Index(["the sample"])
        if strata is not None:
            layers, layer_names = group_ids(
                column_or_index(records, strata), f"column {strata!r} of the records"
            )
        if cluster is None:
            self.cells = np.arange(len(areas))
            self.cell_area = areas
            cell_layer = layers
            unit_layer = layers
        else:
            clusters = group_ids(
                column_or_index(records, cluster), f"column {cluster!r} of the records"
            )[0]
            units, unit_layer, _ = _cross(layers, clusters)
            self.cells, self.cell_area, cell_unit = _cross(areas, units)
            cell_layer = unit_layer[cell_unit]
        self.blocks, self.block_area, block_layer = _cross(self.cell_area, cell_layer)
        sizes = np.bincount(unit_layer)
        self.block_size = sizes[block_layer]
        unsampled = np.ones(len(sizes))
        stratum = block_layer
        if fpc is not None and self.simple and (np.ptp(fpc) or 1 < fpc[0] < len(areas)):
            # Each area is its own stratum, unless the fpc is that of the whole sample.
            unsampled, stratum = (
                _unsampled_shares(fpc, areas, np.bincount(areas), ids),
                self.block_area,
            )
        elif fpc is not None:
            unsampled = _unsampled_shares(fpc, layers, sizes, layer_names)
        self.unsampled = unsampled[stratum]
        lone = (sizes == 1) & (unsampled[: len(sizes)] > 0)
        if strata is not None and lone.any():
            warn(
                DataWarning,
                f"These strata have one {'cluster' if cluster else 'unit'}: "
                f"{name_rows(lone, layer_names)}. Each was centred on the overall mean, "
                "which errs towards a larger variance.",
            )

    def clusters(self, used: Array) -> Array:
        """How many clusters of each area have one of these records."""
        return np.bincount(self.cell_area[np.bincount(self.cells, used) > 0], minlength=self.count)

    def covariance(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
        """Per area, from each response's cell totals and its number of clusters in each area."""
        (left, left_count), (right, right_count) = first, second
        products = np.bincount(self.blocks, left * right)
        if self.simple:
            factors = [count / np.maximum(count - 1, 1) for count in (left_count, right_count)]
            total = np.bincount(self.block_area, products * self.unsampled, self.count) * np.sqrt(
                factors[0] * factors[1]
            )
        else:
            size = self.block_size
            centred = (
                products - np.bincount(self.blocks, left) * np.bincount(self.blocks, right) / size
            )
            # The scores of an area add up to 0, so the overall mean of a lone cluster is 0.
            parts = np.where(size > 1, centred * size / np.maximum(size - 1, 1), products)
            total = np.bincount(self.block_area, parts * self.unsampled, self.count)
        return np.where((left_count > 1) & (right_count > 1), total, np.nan)


def _cross(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Codes for the pairs that occur, and each pair's two members."""
    width = int(second.max()) + 1
    codes, pairs = pd.factorize(first.astype(np.int64) * width + second)
    return codes, pairs // width, pairs % width


def _unsampled_shares(fpc: Array, layers: Array, sizes: Array, names: pd.Index) -> Array:
    """1 − f in each stratum, from its population or, if no value is above 1, from f itself."""
    by_layer = pd.Series(fpc).groupby(layers)
    value = by_layer.first().to_numpy()
    varies = ~np.isclose(by_layer.min(), by_layer.max(), rtol=1e-6)
    refuse_rows(varies, names, "The fpc has several values", "It needs one for each stratum.")
    if value.max() <= 1:
        return 1 - value
    remedy = "Give the number of clusters in the stratum, or of units if there are no clusters."
    refuse_rows(value < sizes, names, "The fpc is smaller than the sample", remedy)
    return 1 - sizes / value
