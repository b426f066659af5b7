"""Refusing a design whose coefficients the data cannot tell apart."""

import numpy as np

from geosae.errors import InputError, listing
from geosae.inputs.formula import Design
from geosae.linalg.blocks import Array, triangle


def require_full_rank(matrix: Array, names: list[str], context: str = "") -> None:
    """Refuse collinear columns, naming the first set that depends on each other."""
    lengths = np.linalg.norm(matrix, axis=0)
    if (lengths == 0).any():
        zero = [name for name, length in zip(names, lengths) if length == 0]
        raise InputError(
            f"The covariates are collinear{context}: {listing(zero)} is 0 throughout. Drop it, or "
            "merge that category with another."
        )
    upper = triangle(matrix / lengths)
    dependent = np.flatnonzero(np.abs(np.diagonal(upper)) < 1e-9)
    if len(dependent):
        last = dependent[0]
        weights = np.linalg.solve(upper[:last, :last], upper[:last, last])
        others = [name for name, weight in zip(names, weights) if abs(weight) > 1e-7]
        raise InputError(
            f"The covariates are collinear{context}: {names[last]} is a combination of "
            f"{listing(others, 30)}. Drop one of them."
        )


def require_estimable(response: str, design: Design, rows: Array) -> None:
    """Refuse a design that the sampled `rows` of an area-level table cannot estimate."""
    sampled, needed = int(rows.sum()), len(design.names) + 2
    if sampled < needed:
        raise InputError(
            f"Too few areas: {response} has {sampled} sampled areas, and its {len(design.names)} "
            f"coefficients need at least {needed}. Use fewer covariates or more areas."
        )
    require_full_rank(design.matrix[rows], design.names, f" over the sampled areas of {response}")
