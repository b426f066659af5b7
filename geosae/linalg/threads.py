"""Single-threaded BLAS.

Most products here are too small to gain from threads, NumPy's and SciPy's thread pools fight
over the cores, and one thread gives the same digits in every worker process.
"""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks.
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def single_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread inside the block."""
    return _controller().limit(limits=1, user_api="blas")
