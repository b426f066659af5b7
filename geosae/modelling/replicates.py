"""Running resampling replicates through joblib, with the same sums for any number of workers."""

from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from geosae.errors import ConvergenceWarning, GeosaeError, InputError, warn
from geosae.linalg.blocks import Array
from geosae.linalg.threads import single_thread
from geosae.progress import step

# Fixed, so that the order of additions does not depend on the workers.
CHUNK = 10

Replicate = Callable[[int], Array | None]


def check_resampling(replicates: int, seed: int, n_jobs: int) -> None:
    """Refuse options that cannot work, before anything is fitted."""
    whole = int | np.integer
    if not isinstance(replicates, whole) or replicates < 2:
        raise InputError(f"replicates={replicates!r} must be a whole number, at least 2.")
    if not isinstance(seed, whole) or seed < 0:
        raise InputError(f"seed={seed!r} must be a whole number, 0 or more.")
    if not isinstance(n_jobs, whole) or n_jobs == 0:
        raise InputError(f"n_jobs={n_jobs!r} must be a number of processes, or -1 for all cores.")


def generator(seed: int, replicate: int) -> np.random.Generator:
    """The random stream of one replicate."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def average(replicate: Replicate, count: int, n_jobs: int, name: str) -> tuple[Array, int]:
    """The mean over the replicates that succeed, and how many failed by returning None."""
    chunks = [range(start, min(start + CHUNK, count)) for start in range(0, count, CHUNK)]
    total, failed = np.zeros(()), 0
    with step(f"Refitting for the {name}", count) as advance:
        tasks = (delayed(_run_chunk)(replicate, chunk) for chunk in chunks)
        for chunk, (subtotal, lost) in zip(
            chunks, Parallel(n_jobs, return_as="generator")(tasks), strict=True
        ):
            total, failed = total + subtotal, failed + lost
            advance(len(chunk))
    if failed > count / 2:
        raise GeosaeError(
            f"{failed} of {count} {name} refits failed, so there is no {name} MSE. Use a simpler "
            'model or mse="analytic".'
        )
    if failed:
        warn(
            ConvergenceWarning,
            f"{failed} of {count} {name} refits failed and were left out of the MSE.",
        )
    return total / (count - failed), failed


def _run_chunk(replicate: Replicate, chunk: range) -> tuple[Array, int]:
    total, failed = np.zeros(()), 0
    with single_thread():
        for number in chunk:
            try:
                value = replicate(number)
            except np.linalg.LinAlgError:
                value = None
            if value is None or not np.isfinite(value).all():
                failed += 1
            else:
                total = total + value
    return total, failed
