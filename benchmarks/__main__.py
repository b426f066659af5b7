"""Run the named cases, or all, and print a Markdown table."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.cases import CASES, run_case


def main() -> int:
    names, missed = sys.argv[1:] or list(CASES), 0
    if not set(names) <= set(CASES):
        sys.exit(f"The cases are: {' '.join(CASES)}")
    print("| Case | Measured | Target | Met |\n|---|---|---|---|")
    for name in names:
        # A fresh process for each, so that the peak memory is the case's own.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            for case, measured, target, met in pool.submit(run_case, name).result():
                print(f"| {case} | {measured} | {target} | {'yes' if met else 'NO'} |", flush=True)
                missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
