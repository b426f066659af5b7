"""What adding or dropping a term would gain, were the variance parameters to stay as they are."""

import numpy as np

from geosae.area_level.fitting import Fitted
from geosae.area_level.spec import AreaSpec
from geosae.linalg import blocks as block
from geosae.linalg.blocks import Array

# A term is collinear with the others if they leave less than this share of it.
_COLLINEAR = 1e-9


class Screen:
    """`spec` has every term. Columns are counted through all its designs."""

    def __init__(self, spec: AreaSpec) -> None:
        widths, order = [len(design.names) for design in spec.designs], spec.rows.order
        self._columns = np.zeros((*spec.y.shape, sum(widths) + 1))
        for at, (design, end) in enumerate(zip(spec.designs, np.cumsum(widths))):
            # Centring keeps the digits of a covariate such as the year.
            centre = design.matrix.mean(axis=0) * ("1" in design.terms)
            matrix = design.matrix - centre * (np.array(design.terms) != "1")
            matrix = matrix[order] / spec.effect_scale[order, None]
            lengths = np.linalg.norm(matrix, axis=0)
            self._columns[:, at, end - widths[at] : end] = matrix / np.where(lengths, lengths, 1)
        self._y = spec.y[order]

    def gains(self, fitted: Fitted, held: Array, moves: list[Array]) -> Array:
        """In twice the log-likelihood, for each move's columns. NaN where it is collinear."""
        self._columns[:, :, -1] = self._y / fitted.scaling.unit
        solved = fitted.optimum.likelihood.covariance.solve(self._columns)
        products = block.inner(self._columns, solved)
        inverse = np.linalg.inv(products[held][:, held])
        slopes = inverse @ products[held]
        rest, found = products - products[:, held] @ slopes, []
        is_held = np.bincount(held, minlength=len(products)) > 0
        for own in moves:
            if is_held[own[0]]:
                places = np.searchsorted(held, own)
                beta = slopes[places, -1]
                found.append(-beta @ np.linalg.solve(inverse[places][:, places], beta))
            elif (
                np.linalg.eigvalsh(left := rest[own][:, own])[0]
                > _COLLINEAR * products[own, own].max()
            ):
                found.append(rest[own, -1] @ np.linalg.solve(left, rest[own, -1]))
            else:
                found.append(np.nan)
        return np.array(found)
