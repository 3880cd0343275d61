"""The package's warning class, and how its warnings are raised."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import FrameType


class SemimanovaWarning(UserWarning):
    """The result is valid, but the input or the design deserves a second look."""


# Unlike ``warnings.catch_warnings``, this is safe when tests run in several threads.
_prefix: ContextVar[str | None] = ContextVar("prefix", default="")


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (prefix := _prefix.get()) is None:
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("semimanova.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(prefix + message, SemimanovaWarning, stacklevel=level)


@contextmanager
def prefixed(prefix: str | None) -> Iterator[None]:
    """Say which part of a larger job the warnings are about."""
    token = _prefix.set(None if _prefix.get() is None else prefix)
    try:
        yield
    finally:
        _prefix.reset(token)


def quiet() -> AbstractContextManager[None]:
    """For inner fits, whose warnings the outer one has already given."""
    return prefixed(None)
