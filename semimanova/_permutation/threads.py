"""One BLAS thread: faster on small matrices, and the same rounding in every process.

OpenBLAS has one limit for the whole process, which threadpoolctl lets only the thread that set it
change, for as long as that thread lives. Fits may overlap and end in any order, so the shared
limit is set and lifted from threads that end at once.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_shared_limit = ExitStack()
_n_callers = 0


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last of any overlapping callers has left."""
    global _n_callers
    thread_limit = ExitStack()
    with _lock:
        if _n_callers == 0:
            _in_temporary_thread(lambda: _limit(_shared_limit))
        _n_callers += 1
        # Still needed where limits are set per thread, or where the caller holds the shared one.
        _limit(thread_limit)
    try:
        yield
    finally:
        with _lock:
            thread_limit.close()
            _n_callers -= 1
            if _n_callers == 0:
                _in_temporary_thread(_shared_limit.close)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _limit(until_closed: ExitStack) -> None:
    """Limit BLAS to one thread until the stack is closed, unless it already has only one."""
    if any(library.num_threads != 1 for library in _blas().lib_controllers):
        until_closed.enter_context(_blas().limit(limits=1))


def _in_temporary_thread(function: Callable[[], None]) -> None:
    """Call ``function`` in a new thread, and wait for that thread to end."""
    thread = threading.Thread(target=function)
    try:
        thread.start()
    except RuntimeError:  # a platform without threads
        function()
    else:
        thread.join()
