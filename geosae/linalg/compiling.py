"""Compiling loops with numba, and keeping them on disk wherever that is allowed."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:  # No folder can be written to, so each run compiles anew.
        return njit(nogil=True)(function)
