"""The package's warning class, and how a caution becomes a warning and a note in the result."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

from .causes import Cause

_INTERNAL_MODULES = ("semimanova.", "contextlib")
_MOST_FURTHER_NOTES = 9  # hundreds of pairs of groups can each have a different note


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


# The open records, innermost first, each with whether it is silent.
# Unlike ``warnings.catch_warnings``, this is safe when tests run in several threads.
_records: ContextVar[tuple[tuple[list[Caution], bool], ...]] = ContextVar("records", default=())


@contextmanager
def recorded(*, silently: bool = False) -> Iterator[list[Caution]]:
    """Collect the cautions given inside. If ``silently``, they go no further than this list."""
    cautions: list[Caution] = []
    token = _records.set(((cautions, silently), *_records.get()))
    try:
        yield cautions
    finally:
        _records.reset(token)


def warn(cause: Cause, message: str, argument: str = "") -> None:
    """Record a caution, and give a warning that points at the first caller outside the package."""
    reaches_user = _record(Caution(cause, message, is_warning=True, argument=argument))
    if not reaches_user:
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_INTERNAL_MODULES):
        frame = frame.f_back
        level += 1
    warning = SemimanovaWarning(message)
    warning.cause = cause.label
    warnings.warn(warning, stacklevel=level)


def note(cause: Cause, message: str) -> None:
    """Record a caution for the result alone, since it is common in sound studies."""
    _record(Caution(cause, message, is_warning=False))


def _record(caution: Caution) -> bool:
    """Add a caution to the open records, and return False if a silent one holds it back."""
    for cautions, silently in _records.get():
        cautions.append(caution)
        if silently:
            return False
    return True


class CautionsOfParts:
    """Holds back the cautions from the parts of a larger job, such as each pair of groups.

    Hundreds of parts can give the same caution, and the user is warned once for each cause.
    """

    def __init__(self) -> None:
        self._by_part: dict[str, list[Caution]] = {}

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Add the cautions given inside to those of the part that messages call ``name``."""
        with recorded(silently=True) as cautions:
            yield
        self._by_part.setdefault(name, []).extend(cautions)

    def withdraw(self, name: str, cause: Cause) -> None:
        """Forget the cautions of one part that have this cause."""
        cautions = self._by_part[name]
        self._by_part[name] = [caution for caution in cautions if caution.cause is not cause]

    def tell(self, leaving_out: Collection[Cause] = ()) -> None:
        """Give the first caution of each cause, with the name of its part."""
        by_cause: dict[tuple[Cause, bool], list[tuple[str, str]]] = {}
        for part, cautions in self._by_part.items():
            for caution in cautions:
                key = caution.cause, caution.is_warning
                by_cause.setdefault(key, []).append((part, caution.message))
        for (cause, is_warning), messages in by_cause.items():
            if cause not in leaving_out:
                _tell_once(cause, is_warning, messages)


def _tell_once(cause: Cause, is_warning: bool, messages: list[tuple[str, str]]) -> None:
    """Give the first of the ``messages``, each of which comes with the name of its part.

    One cause can have several findings, such as an outlier in each of two columns. The first few
    that differ from the one warned of become notes.
    """
    first_part, first_message = messages[0]
    if len(messages) > 1:
        first_part += f" (and {len(messages) - 1:,} more)"
    say = warn if is_warning else note
    say(cause, f"{first_part}: {first_message}")

    part_by_message: dict[str, str] = {}
    for part, message in messages:
        part_by_message.setdefault(message, part)
    further = list(part_by_message.items())[1:]
    for message, part in further[:_MOST_FURTHER_NOTES]:
        note(cause, f"{part}: {message}")


def notes_of(cautions: Iterable[Caution]) -> tuple[str, ...]:
    """Return the notes for a result: each message once, in the order given."""
    return tuple(dict.fromkeys(caution.message for caution in cautions))


def has_warning(cautions: Iterable[Caution], *causes: Cause) -> bool:
    """Whether any of the ``cautions`` is a warning with one of these causes."""
    return any(caution.is_warning and caution.cause in causes for caution in cautions)
