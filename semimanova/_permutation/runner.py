"""Evaluate a statistic on batches of relabellings, here or on joblib's workers."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from itertools import chain, islice

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from numpy.typing import NDArray

from .progress import progress
from .threads import single_blas_thread

Evaluator = Callable[[NDArray], NDArray]  # labellings to one row of values for each

_WORTH_STARTING_WORKERS = 3.0  # seconds of work left; new processes take up to one to start
_SECONDS_PER_TASK = 0.4  # long enough to repay sending a task
_LARGE_BLOCK = 2**24
_LABELS_PER_TASK = 2**21  # Dask warns of tasks over ten megabytes
_MAX_RESTARTS = 3


def evaluate(
    statistic: Evaluator,
    batches: Iterator[NDArray],
    n_relabellings: int,
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
    is_enough: Callable[[NDArray], bool] | None = None,
    releases_gil: bool = False,
) -> Generator[NDArray, None, None]:
    """Yield the statistic of each batch, in order, until ``is_enough`` accepts one.

    The caller draws the batches and workers take them whole, so neither ``n_jobs`` nor the backend
    can change a value. Workers are threads if the statistic ``releases_gil``, unless the user has
    chosen a backend.
    """
    stopped = False

    def until_stopped() -> Iterator[NDArray]:
        while not stopped and (batch := next(batches, None)) is not None:
            yield batch

    n_workers, prefer = effective_n_jobs(n_jobs), "threads" if releases_gil else None
    if n_workers > 1 and getattr(get_active_backend(prefer)[0], "uses_threads", False):
        calls = (delayed(_Task(statistic).run)(batch) for batch in until_stopped())
        results = _in_order(calls, n_workers, prefer)
    else:
        results = _results(statistic, until_stopped(), n_relabellings, n_jobs, bool(is_enough))
    with progress(n_relabellings, verbose) as advance, closing(results):
        # Tasks already sent are waited for: cancelling them would kill the reusable workers.
        for values in results:
            if not stopped:
                advance(len(values))
                stopped = is_enough is not None and is_enough(values)
                yield values


def _results(
    statistic: Evaluator,
    batches: Iterator[NDArray],
    n_left: int,
    n_jobs: int | None,
    may_stop: bool,
) -> Generator[NDArray, None, None]:
    """Work in this process until the measured pace shows that workers would repay their start."""
    n_workers = effective_n_jobs(n_jobs)
    # A cluster that the caller has set up is already running.
    starts_processes = type(get_active_backend()[0]).__name__.startswith(("Loky", "Multiproc"))
    threshold = _WORTH_STARTING_WORKERS if starts_processes else 0.0
    # A run that may stop early must first show that it is a long one.
    not_before = time.perf_counter() + may_stop * threshold / 3
    for batch in batches:
        start = time.perf_counter()
        values = _Task(statistic).run(batch)
        seconds = time.perf_counter() - start
        yield values
        n_left -= len(batch)
        is_long = seconds * n_left / len(batch) > threshold and time.perf_counter() >= not_before
        if n_workers > 1 and is_long:
            share = n_left / len(batch) / n_workers
            in_time = _SECONDS_PER_TASK / max(seconds, 1e-6)
            per_task = max(1, int(min(in_time, share, _LABELS_PER_TASK / batch.size)))
            yield from _on_workers(statistic, batches, per_task, n_jobs)


def _on_workers(
    statistic: Evaluator, batches: Iterator[NDArray], per_task: int, n_jobs: int | None
) -> Iterator[NDArray]:
    """Start again from the first task without a result, if a cluster loses the table."""
    fresh = (_packed(bundle) for bundle in iter(lambda: list(islice(batches, per_task)), []))
    unanswered: deque[bytes] = deque()

    def remembered() -> Iterator[bytes]:
        for bundle in fresh:
            unanswered.append(bundle)
            yield bundle

    n_restarts = 0
    while True:
        try:
            task, bundles = _Task(statistic), chain(list(unanswered), remembered())
            calls = (delayed(_Task.run_packed)(task, bundle) for bundle in bundles)
            with closing(_in_order(calls, n_jobs)) as answers:
                for answer in answers:
                    unanswered.popleft()
                    n_restarts = 0
                    yield from answer
            return
        except CancelledError as error:
            if (n_restarts := n_restarts + 1) > _MAX_RESTARTS:
                raise RuntimeError(
                    "The computing cluster keeps losing this test's tasks. Check its workers' "
                    "logs and memory, or run the test without it."
                ) from error


def _packed(batches: list[NDArray]) -> bytes:
    """joblib would keep each large array of labels in a memory-mapped file until the run ends."""
    return pickle.dumps([batch.astype(np.min_scalar_type(batch.max())) for batch in batches])


def _in_order(calls: Iterator, n_jobs: int | None, prefer: str | None = None) -> Generator:
    if not get_active_backend(prefer)[0].supports_return_generator:
        while round_of_calls := list(islice(calls, 8 * effective_n_jobs(n_jobs))):
            yield from Parallel(n_jobs)(round_of_calls)
        return
    results = Parallel(n_jobs, prefer=prefer, return_as="generator", batch_size=1)(calls)
    try:
        for answer in results:  # noqa: UP028  (``yield from`` would close it, with the remark)
            yield answer
    except BaseException:
        # Closing would cancel the workers' tasks too, but joblib would then remark on it.
        with suppress(_Cancelled):
            results.throw(_Cancelled())
        raise


class _Cancelled(Exception):
    """The caller needs no more answers: it has stopped early, or failed, or got Ctrl-C."""


class _Task:
    """The statistic with its table, passed as an argument so that backends can send it once."""

    def __init__(self, statistic: Evaluator) -> None:
        self._statistic = statistic

    def run_packed(self, bundle: bytes) -> list[NDArray]:
        return [self.run(batch.astype(np.intp)) for batch in pickle.loads(bundle)]

    def run(self, batch: NDArray) -> NDArray:
        # Once a block this large has been freed, glibc recycles smaller ones instead of asking
        # the system for fresh pages, which took a quarter of the time. It is never touched.
        np.empty(_LARGE_BLOCK, dtype=np.uint8)
        with single_blas_thread():
            return np.asarray(self._statistic(batch))

    def __sizeof__(self) -> int:
        # Dask scatters an argument once if it reports over a kilobyte; else it goes with each task.
        return 2**20
