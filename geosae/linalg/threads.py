"""Single-threaded BLAS.

Most products here are too small to gain from threads, NumPy's and SciPy's thread pools fight
over the cores, and one thread gives the same digits in every worker process.
"""

from contextlib import AbstractContextManager
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks.
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Until then it
    # hands a fit's scratch arrays back at every step, which can cost a third of its time.
    np.empty(3_000_000)
    return ThreadpoolController()


def single_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread inside the block."""
    return _controller().limit(limits=1, user_api="blas")
