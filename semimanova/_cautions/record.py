"""The package's warning class, and how a caution becomes a warning and a note in the result."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

from .causes import Cause

_INSIDE = ("semimanova.", "contextlib")
_MOST_FURTHER_NOTES = 9  # hundreds of pairs of groups can each have their own


class SemimanovaWarning(UserWarning):
    """A result was computed, but the input or the design deserves a second look.

    Attributes
    ----------
    cause : str or None
        The caution's name in the manual, such as ``"depth"``. The message may change between
        releases, but this name does not. It is None in a warning that semimanova did not give.
    """

    cause: str | None = None


class Caution(NamedTuple):
    """One thing that a user was told: a warning, or only a note in the result."""

    cause: Cause
    message: str
    is_warning: bool
    argument: str = ""  # the one that it is about, where that decides what it can do


# Unlike ``warnings.catch_warnings``, this is safe when tests run in several threads.
_records: ContextVar[tuple[tuple[list[Caution], bool], ...]] = ContextVar("records", default=())


@contextmanager
def recorded(*, silently: bool = False) -> Iterator[list[Caution]]:
    """The cautions given inside. If ``silently``, they go no further than this list."""
    cautions: list[Caution] = []
    token = _records.set(((cautions, silently), *_records.get()))
    try:
        yield cautions
    finally:
        _records.reset(token)


def warn(cause: Cause, message: str, argument: str = "") -> None:
    """A warning that points at the first caller outside the package, and a note too."""
    if not _record(Caution(cause, message, True, argument)):
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warning = SemimanovaWarning(message)
    warning.cause = cause.label
    warnings.warn(warning, stacklevel=level)


def note(cause: Cause, message: str) -> None:
    """A note in the result alone, for what is common in sound studies."""
    _record(Caution(cause, message, False))


def _record(caution: Caution) -> bool:
    """Whether the caution reaches the user."""
    for cautions, silently in _records.get():
        cautions.append(caution)
        if silently:
            return False
    return True


def warn_once_for_each_cause(cautions: list[tuple[str, Caution]]) -> None:
    """Each caution comes with the name of the part of a larger job that gave it.

    One cause can have several findings, such as an outlier in each of two columns. The first few
    that differ from the one warned of become notes.
    """
    by_cause: dict[tuple[Cause, bool], list[tuple[str, str]]] = {}
    for part, caution in cautions:
        by_cause.setdefault((caution.cause, caution.is_warning), []).append((part, caution.message))
    for (cause, is_warning), ((part, message), *others) in by_cause.items():
        say = warn if is_warning else note
        say(cause, f"{part}{f' (and {len(others):,} more)' if others else ''}: {message}")
        part_of = {other: its_part for its_part, other in reversed(others)}
        further = [other for other in dict.fromkeys(m for _, m in others) if other != message]
        for other in further[:_MOST_FURTHER_NOTES]:
            note(cause, f"{part_of[other]}: {other}")


def notes_of(cautions: Iterable[Caution]) -> tuple[str, ...]:
    """For a result: each message once, in the order given."""
    return tuple(dict.fromkeys(caution.message for caution in cautions))


def has_warned_of(*causes: Cause) -> bool:
    """In the call under way. A second warning about the same trouble would bury the first."""
    said = (caution for cautions, _ in _records.get()[:1] for caution in cautions)
    return any(caution.is_warning and caution.cause in causes for caution in said)
