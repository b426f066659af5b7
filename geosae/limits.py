"""Sizes beyond which geosae refuses at once, before memory is spent."""

from geosae.errors import InputError

AREAS = 2_000_000
RESPONSES = 20
PERIODS = 1000
RECORDS = 50_000_000
LINKS = 50_000_000
MEAN_NEIGHBOURS = 1000
# Entries of the spatial precision matrix, which links neighbours of neighbours.
PRECISION_ENTRIES = 200_000_000
FACTOR_ENTRIES = 4_000_000_000
UNPACKED_BYTES = 8 * 2**30
# Real boundary files and workbooks pack up to about 100 to 1.
PACKING_RATIO = 500


def check_size(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}; the limit is {limit:,}. {remedy}")
