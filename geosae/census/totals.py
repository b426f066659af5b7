"""Rows of a census table that are totals, and no areas."""

import pandas as pd

from geosae.census.batches import Census
from geosae.errors import DataWarning, listing, warn
from geosae.io.keys.ids import as_ids, find_ids
from geosae.io.tables.totals import totals_by_size


def without_totals(census: Census, people: pd.Series, sampled: pd.Series) -> Census:
    """By their name, or by being the sum of all others. `people` are by area."""
    ids = as_ids(people.index)
    found = totals_by_size(ids, people.to_numpy(float))
    if found.any():
        found[found] = find_ids(ids[found], as_ids(sampled.dropna().unique()).unique())[0] < 0
    if not found.any():
        return census
    warn(
        DataWarning,
        f"In the census, these are totals, not areas, and were left out: {listing(ids[found])}.",
    )
    return census.within(ids[~found])
