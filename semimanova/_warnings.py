"""The package's warning class, and how a caution becomes a warning and a note in the result."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple


class SemimanovaWarning(UserWarning):
    """A result was computed, but the input or the design deserves a second look."""


class Caution(NamedTuple):
    cause: str
    message: str
    is_warning: bool
    argument: str = ""  # the one that it is about, where that decides what it can do


# Unlike ``warnings.catch_warnings``, this is safe when tests run in several threads.
_records: ContextVar[tuple[tuple[list[Caution], bool], ...]] = ContextVar("records", default=())


def warn(cause: str, message: str, argument: str = "") -> None:
    """A warning that points at the first caller outside the package, and a note in the result."""
    if not _record(Caution(cause, message, True, argument)):
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("semimanova.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SemimanovaWarning, stacklevel=level)


def note(cause: str, message: str) -> None:
    """A note in the result alone, for what is common in sound studies."""
    _record(Caution(cause, message, False))


@contextmanager
def recorded(*, silently: bool = False) -> Iterator[list[Caution]]:
    """The cautions given inside. If ``silently``, they go no further than this list."""
    cautions: list[Caution] = []
    token = _records.set(((cautions, silently), *_records.get()))
    try:
        yield cautions
    finally:
        _records.reset(token)


def _record(caution: Caution) -> bool:
    """Whether the caution reaches the user."""
    for cautions, silently in _records.get():
        cautions.append(caution)
        if silently:
            return False
    return True
