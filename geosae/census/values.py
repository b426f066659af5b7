"""A census column as numbers, with messages that quote no household's value."""

from typing import Any

import numpy as np
import pandas as pd

from geosae.errors import InputError, counted
from geosae.io.keys.columns import as_floats, name_rows, refuse_rows
from geosae.linalg.blocks import Array


def census_numbers(batch: pd.DataFrame, name: Any, labels: Any) -> Array:
    """A batch's column as floats, NaN where missing. `labels` name the rows' areas in an error."""
    column = batch[name]
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = as_floats(column)
        if (text := np.isnan(values) & column.notna().to_numpy()).any():
            raise InputError(
                f"In the census, column {name!r} must hold numbers, but has text in "
                f"{counted(int(text.sum()), 'cell')} of those read so far: "
                f"{name_rows(text, labels)}. Correct or blank these cells."
            )
    refuse_rows(np.isinf(values), labels, f"In the census, column {name!r} is infinite")
    return values
