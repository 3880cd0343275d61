"""One BLAS thread: faster on small matrices, and the same rounding in every process."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

# The limit is process-wide, so only the last of several concurrent callers may lift it.
_lock = threading.Lock()
_limits = ExitStack()
_n_callers = 0
_controller = cache(ThreadpoolController)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    global _n_callers
    with _lock:
        if _n_callers == 0:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_callers += 1
    try:
        yield
    finally:
        with _lock:
            _n_callers -= 1
            if _n_callers == 0:
                _limits.close()
