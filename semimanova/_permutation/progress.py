"""Progress and time left on standard error: a tqdm bar if that is installed, or plain lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS_BETWEEN_LINES = 2.0
_outer_advance: ContextVar[Callable[[int], object] | None] = ContextVar("progress", default=None)


@contextmanager
def progress(total: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    """Provide a function to call with the number of permutations just finished.

    A run inside another, as of one pair of groups among many, advances the outer one's display.
    """
    outer_advance = _outer_advance.get()
    if not verbose or total == 0:
        yield lambda _: None
    elif outer_advance is not None:
        yield outer_advance
    else:
        with _display(total) as advance:
            token = _outer_advance.set(advance)
            try:
                yield advance
            finally:
                _outer_advance.reset(token)


@contextmanager
def _display(total: int) -> Iterator[Callable[[int], object]]:
    try:
        from tqdm import tqdm
    except ImportError:
        yield _plain_lines(total)
    else:
        with tqdm(total=total, desc="Permutations", unit="") as bar:
            yield bar.update


def _plain_lines(total: int) -> Callable[[int], None]:
    """Make a function that counts finished permutations, and prints a line now and then."""
    start = time.monotonic()
    last_printed = -float("inf")
    n_done = 0

    def advance(n_finished: int) -> None:
        nonlocal last_printed, n_done
        n_done += n_finished
        now = time.monotonic()
        if n_done == total or now - last_printed >= _SECONDS_BETWEEN_LINES:
            seconds_left = (now - start) * (total - n_done) / n_done
            print(f"Permutations: {n_done}/{total}, {seconds_left:.0f} s left", file=sys.stderr)
            last_printed = now

    return advance
