"""The package's warning class, and how its warnings are raised."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class SemimanovaWarning(UserWarning):
    """The result is valid, but the input or the design deserves a second look."""


# Unlike ``warnings.catch_warnings``, this is safe when tests run in several threads.
_quiet = ContextVar("quiet", default=False)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if _quiet.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("semimanova.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SemimanovaWarning, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """For inner fits, whose warnings the outer one has already given."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
