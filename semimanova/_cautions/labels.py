"""Labels that may be misread, or may not belong to the rows that they were matched with."""

import re
import unicodedata
from difflib import SequenceMatcher

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._input.alignment import Match
from .._input.containers import Declared
from .._input.labels import Column, Role
from .._study.table import Names
from .causes import Cause
from .record import note, warn

# Punctuation that carries meaning: CD4+, <5, -1, Il10-/-, and whatever separates two numbers.
_MEANINGFUL = re.compile(r"[^\W_]|[+<>=%≤≥]|(?<![^\s=(])-(?=\d)|(?<=\d)[\W_]+(?=\d)|-/|/-")
_MEASUREMENT_NAME = re.compile(r"(?i)(.*[ _.])?(age|bmi|weight|height|depth|reads)([ _.].*)?")
_MISSING_MARKS = {"NA", "N/A", "n/a", "#N/A", "NULL", "null"}

_MANY_GROUPS = 10  # few studies have more groups, so such numbers may be a measurement
_SMALL_GROUP = 5  # the values of a measurement seldom repeat more often

_COMMON_LEVEL_SIZE = 3  # a level with this many samples is no typing error
_MOST_LEVELS_COMPARED = 50  # among more levels, similar names are no slip
_ALIKE = 0.75  # one wrong letter in four
_NEARLY_SAME = 0.9  # one wrong letter in ten


def warn_of_lookalikes(column: Column) -> None:
    levels_by_spelling: dict[str, list[str]] = {}
    for level in column.levels.tolist():
        if isinstance(level, str):
            levels_by_spelling.setdefault(_plain_spelling(level), []).append(level)
    alike = []
    for levels in levels_by_spelling.values():
        if len(levels) > 1:
            alike += levels
    if alike:
        warn(
            Cause.LOOKALIKE_LABELS,
            f"{column.name} has labels that differ only in punctuation, Unicode form, invisible "
            f"characters, case or outer spaces: {first_few(alike, ascii)}. They are treated as "
            "different; correct them if they are the same.",
        )


def warn_of_misspellings(column: Column) -> None:
    """Warn of a category with one sample whose name is nearly that of a common category."""
    if column.role not in (Role.COVARIATE, Role.STRATA):
        return
    levels = column.levels
    if levels.dtype.kind not in "UO" or len(levels) > _MOST_LEVELS_COMPARED:
        return
    sizes = np.bincount(column.codes)
    common = [str(level) for level in levels[sizes >= _COMMON_LEVEL_SIZE]]
    for rare in map(str, levels[sizes == 1]):
        meant = [other for other in common if _is_misspelling(rare, other, common)]
        if meant:
            warn(
                Cause.LOOKALIKE_LABELS,
                f"{column.name} has only one sample with the label {rare!r}, which may be a "
                f"mistyped {meant[0]!r}. It was taken as a category of its own; correct it if it "
                "is not.",
            )


def _is_misspelling(rare: str, other: str, common: list[str]) -> bool:
    """Whether ``rare`` is the initial of ``other``, one of the ``common`` labels, or a slip."""
    typed = _plain_spelling(rare)
    meant = _plain_spelling(other)
    if typed == meant or _are_numbered_apart(typed, meant):
        return False
    differs_at_the_end = len(typed) == len(meant) and typed[:-1] == meant[:-1]
    if differs_at_the_end and not rare[-2:].islower():  # as "site C" beside "site A"
        return False
    if _is_initial(typed, meant) or _is_initial(meant, typed):
        return True

    likeness = _likeness(typed, meant)
    has_similar_length = abs(len(typed) - len(meant)) <= 1
    is_slip = likeness > _NEARLY_SAME or (likeness >= _ALIKE and has_similar_length)
    if not is_slip:
        return False
    # If the nearest common label is just as alike, the labels form a series.
    peers = [_plain_spelling(label) for label in common if label != other]
    return likeness != max((_likeness(peer, meant) for peer in peers), default=0)


def _are_numbered_apart(first: str, second: str) -> bool:
    """Whether two labels hold different numbers, or are both Roman numerals."""
    are_roman = not first.strip("iv") and not second.strip("iv")
    return are_roman or re.findall(r"\d+", first) != re.findall(r"\d+", second)


def _is_initial(letter: str, word: str) -> bool:
    return len(word) > 2 and letter == word[0]


def _likeness(first: str, second: str) -> float:
    """Compute the share of two labels' characters that match, from 0 to 1."""
    return SequenceMatcher(None, first, second).ratio()


def warn_of_missing_marks(column: Column) -> None:
    names = [level.strip() for level in column.levels.tolist() if isinstance(level, str)]
    marks = sorted(_MISSING_MARKS.intersection(names))
    # Beside EU and AS, NA is a continent.
    are_initials = all(len(name) == 2 and name.isupper() for name in names)
    if marks and not are_initials:
        warn(
            Cause.MISSING_AS_TEXT,
            f"{column.name} has the label {first_few(marks)}, which was treated like any other. "
            "If it marks a missing value, remove those samples.",
        )


def _plain_spelling(label: str) -> str:
    """Strip a label of case, accents, invisible characters and punctuation without meaning."""
    decomposed = unicodedata.normalize("NFKD", label).casefold()
    visible = "".join(c for c in decomposed if unicodedata.category(c) != "Cf").strip()
    if not any(character.isalnum() for character in visible):
        return visible
    pieces = _MEANINGFUL.findall(visible)
    return "".join(piece if piece.isalnum() or piece in "+<>=%≤≥" else "-" for piece in pieces)


def warn_of_odd_groups(column: Column) -> None:
    if column.role is not Role.GROUPS:
        return
    classes = column.levels
    labels = column.codes
    sizes = np.bincount(labels)
    counted = f"{len(classes)} groups for {len(labels)} samples"
    if 2 * np.count_nonzero(sizes == 1) > len(labels):
        warn(
            Cause.MEASUREMENT,
            f"Most samples are alone in their group ({counted}). If y is an ID, pass the groups "
            'instead; if it is a measurement, use target_type="continuous".',
        )
    elif _looks_measured(column.declared, classes, sizes):
        warn(
            Cause.MEASUREMENT,
            f"y looks like a measurement, from {classes[0]:g} to {classes[-1]:g}, but each value "
            f"was taken as a group ({counted}), which ignores their order. For a trend, use "
            'target_type="continuous" with the omnibus statistic. If these are groups, convert '
            "them to text or categories.",
        )
    elif (sizes == 1).any():
        warn(
            Cause.GROUPS_OF_ONE,
            f"These groups have only one sample: {first_few(classes[sizes == 1])}. Remove any "
            "that is a blank, a mistyped label or an annotation column read as a sample: one odd "
            "sample can make the groups look different.",
        )


def _looks_measured(y: Declared, classes: NDArray, sizes: NDArray) -> bool:
    """Whether the ``classes``, with these numbers of samples, seem to be values of a measurement.

    Designed groups are few, or of one size, or large and numbered from 0 or 1.
    """
    if classes.dtype.kind not in "iuf" or y.is_categorical:
        return False
    has_lone_value = sizes.min() == 1
    if len(classes) < _MANY_GROUPS:
        is_named = any(_MEASUREMENT_NAME.fullmatch(str(name)) for name in y.names)
        return is_named and len(classes) >= _MANY_GROUPS / 2 and has_lone_value
    are_codes = classes[0] in (0, 1) and (np.diff(classes) == 1).all()
    are_uneven = sizes.max() > 2 * sizes.min()
    if are_codes:
        return are_uneven and np.median(sizes) <= _SMALL_GROUP
    return are_uneven or has_lone_value or len(classes) > 2 * _MANY_GROUPS


def warn_of_match(column: Column) -> None:
    """Warn if there is doubt about how a column was matched with the rows of ``X``."""
    name = column.argument
    match = column.match
    is_x_numbered = match in (Match.NUMBERED_X, Match.BY_NUMBER_OF_X)
    numbered = "X" if is_x_numbered else name
    other = name if is_x_numbered else "X"
    if match in (Match.NUMBERED_X, Match.NUMBERED, Match.NO_IDS):
        if match is Match.NO_IDS:
            why = "it has sample IDs and X has none"
            remedy = 'Keep the IDs of X (after a transformer, with set_output(transform="pandas"))'
        else:
            why = f"{other} has sample IDs and {numbered} has only 0..n-1"
            remedy = f"Give {numbered} its IDs (index_col= or set_index)"
        warn(
            Cause.POSITION,
            f"{name} was matched with X by position, since {why}. If their orders differ, the "
            f"p-value is wrong. {remedy}, or pass {name}.to_numpy() if the order is right.",
            argument=name,
        )
    elif match is Match.BY_ID:
        warn(
            Cause.REORDERED,
            f"{name} lists the samples of X in another order, and was aligned with X by ID. "
            f"Pass {name}.loc[X.index] to do so yourself, or {name}.to_numpy() to match by "
            "position. Arguments without IDs were not reordered: they must follow X.",
        )
    elif match is not None:
        warn(
            Cause.AMBIGUOUS_INDEX,
            f"The index of {numbered} is 0..n-1 and that of {other} is a permutation of it, which "
            f"is ambiguous. {name} was aligned with X by ID. If {numbered} had lost its original "
            "index, for example through reset_index, the labels are now on the wrong samples. If "
            f"the rows match by position, pass {name}.to_numpy(); if they match by ID, pass "
            f"{name}.loc[X.index].",
            argument=name,
        )


def note_missing_names(reference: Names, new: Names) -> None:
    if (reference.features is None) != (new.features is None):
        note(Cause.NO_NAMES, "Only one table names its columns, so they were matched by position.")
