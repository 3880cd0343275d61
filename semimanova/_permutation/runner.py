"""Evaluate a statistic on batches of permutations, in this process or on joblib's workers."""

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

Evaluator = Callable[[NDArray], NDArray]  # from (labellings, samples) to (labellings, columns)

_WORTH_STARTING_WORKERS = 3.0  # seconds of work left; new processes take up to one to start
_SECONDS_PER_TASK = 0.4  # long enough to repay sending a task
_LARGE_BLOCK_BYTES = 2**24  # see ``_Task.run``
_LABELS_PER_TASK = 2**21  # Dask warns of tasks over ten megabytes
_CALLS_PER_WORKER = 8  # in one round, on a backend that cannot stream its results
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
        while not stopped:
            batch = next(batches, None)
            if batch is None:
                return
            yield batch

    n_workers = effective_n_jobs(n_jobs)
    prefer = "threads" if releases_gil else None
    uses_threads = False
    if n_workers > 1:
        backend, _ = get_active_backend(prefer)
        uses_threads = getattr(backend, "uses_threads", False)

    if uses_threads:
        calls = (delayed(_Task(statistic).run)(batch) for batch in until_stopped())
        results = _in_order(calls, n_workers, prefer)
    else:
        may_stop = is_enough is not None
        results = _here_or_on_workers(statistic, until_stopped(), n_relabellings, n_jobs, may_stop)

    with progress(n_relabellings, verbose) as advance, closing(results):
        # Tasks already sent are waited for: cancelling them would kill the reusable workers.
        for values in results:
            if not stopped:
                advance(len(values))
                stopped = is_enough is not None and is_enough(values)
                yield values


def _here_or_on_workers(
    statistic: Evaluator,
    batches: Iterator[NDArray],
    n_left: int,
    n_jobs: int | None,
    may_stop: bool,
) -> Generator[NDArray, None, None]:
    """Work in this process until the measured pace shows that workers would repay their start."""
    n_workers = effective_n_jobs(n_jobs)
    backend, _ = get_active_backend()
    # A cluster that the caller has set up is already running.
    starts_processes = type(backend).__name__.startswith(("Loky", "Multiproc"))
    seconds_to_repay = _WORTH_STARTING_WORKERS if starts_processes else 0.0
    not_before = time.perf_counter()
    if may_stop:  # a run that may stop early must first show that it is a long one
        not_before += seconds_to_repay / 3

    for batch in batches:
        start = time.perf_counter()
        values = _Task(statistic).run(batch)
        seconds = time.perf_counter() - start
        yield values

        n_left -= len(batch)
        seconds_left = seconds * n_left / len(batch)
        is_long = seconds_left > seconds_to_repay and time.perf_counter() >= not_before
        if n_workers > 1 and is_long:
            most_batches = min(
                _SECONDS_PER_TASK / max(seconds, 1e-6),
                n_left / len(batch) / n_workers,  # so that every worker gets a task
                _LABELS_PER_TASK / batch.size,
            )
            batches_per_task = max(1, int(most_batches))
            yield from _on_workers(statistic, batches, batches_per_task, n_jobs)


def _on_workers(
    statistic: Evaluator, batches: Iterator[NDArray], batches_per_task: int, n_jobs: int | None
) -> Iterator[NDArray]:
    """Yield the statistic of each batch, in order, from workers that take several at a time.

    If a cluster loses the table, the run starts again from the first task without a result.
    """
    unsent = _packed_bundles(batches, batches_per_task)
    unanswered: deque[bytes] = deque()

    def remembered() -> Iterator[bytes]:
        for bundle in unsent:
            unanswered.append(bundle)
            yield bundle

    n_restarts = 0
    while True:
        try:
            task = _Task(statistic)
            bundles = chain(list(unanswered), remembered())
            calls = (delayed(_Task.run_packed)(task, bundle) for bundle in bundles)
            with closing(_in_order(calls, n_jobs)) as answers:
                for answer in answers:
                    unanswered.popleft()
                    n_restarts = 0
                    yield from answer
            return
        except CancelledError as error:
            n_restarts += 1
            if n_restarts > _MAX_RESTARTS:
                raise RuntimeError(
                    "The computing cluster keeps losing this test's tasks. Check its workers' "
                    "logs and memory, or run the test without it."
                ) from error


def _packed_bundles(batches: Iterator[NDArray], batches_per_task: int) -> Iterator[bytes]:
    """Yield each task's batches as one pickle, in the smallest integer type that holds them.

    joblib would keep each large array of labels in a memory-mapped file until the run ends.
    """
    while bundle := list(islice(batches, batches_per_task)):
        yield pickle.dumps([batch.astype(np.min_scalar_type(batch.max())) for batch in bundle])


def _in_order(calls: Iterator, n_jobs: int | None, prefer: str | None = None) -> Generator:
    """Run joblib's delayed calls on its workers, and yield their answers in order."""
    backend, _ = get_active_backend(prefer)
    if not backend.supports_return_generator:
        calls_per_round = _CALLS_PER_WORKER * effective_n_jobs(n_jobs)
        while round_of_calls := list(islice(calls, calls_per_round)):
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
        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)
        with single_blas_thread():
            return np.asarray(self._statistic(batch))

    def __sizeof__(self) -> int:
        # Dask scatters an argument once if it reports over a kilobyte; else it goes with each task.
        return 2**20
