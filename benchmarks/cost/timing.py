"""Ways to measure time and memory."""

import multiprocessing
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from semimanova import SemimanovaWarning


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def alternate(functions, rounds):
    """Times of shape (functions, rounds). Taking turns lets a drift in speed cancel in ratios."""
    with threadpool_limits(1):
        return np.array([[seconds(function) for function in functions] for _ in range(rounds)]).T


def whole_test(test, *data):
    return in_fresh_process(partial(test.fit, *data))


def in_fresh_process(job):
    """The seconds, the process's peak memory in MB (Linux), and whether Numba ran."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, job).result()


def _measure(job):
    warnings.simplefilter("ignore", SemimanovaWarning)
    elapsed = seconds(job)
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text())[1] if status.exists() else np.nan
    return {"seconds": elapsed, "peak_mb": float(peak) / 1024, "compiled": "numba" in sys.modules}
