"""Progress and time left on standard error: a tqdm bar if that is installed, or plain lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS_BETWEEN_LINES = 2.0
_outer: ContextVar[Callable[[int], object] | None] = ContextVar("progress", default=None)


@contextmanager
def progress(total: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with the number of relabellings just finished.

    A run inside another, as of one pair of groups among many, advances the outer one's display.
    """
    if not verbose or total == 0:
        yield lambda _: None
    elif outer := _outer.get():
        yield outer
    else:
        with _display(total) as advance:
            token = _outer.set(advance)
            try:
                yield advance
            finally:
                _outer.reset(token)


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
    start, printed, done = time.monotonic(), -float("inf"), 0

    def update(finished: int) -> None:
        nonlocal printed, done
        done += finished
        now = time.monotonic()
        if done == total or now - printed >= _SECONDS_BETWEEN_LINES:
            left = (now - start) * (total - done) / done
            print(f"Permutations: {done}/{total}, {left:.0f} s left", file=sys.stderr)
            printed = now

    return update
