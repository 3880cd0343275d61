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
_MANY_LEVELS = 10  # few studies have more groups, so such numbers may be a measurement
_MISSING_MARKS = {"NA", "N/A", "n/a", "#N/A", "NULL", "null"}
# A level of this size is meant. Among many levels, similar names are no slip.
_USUAL_SIZE, _MOST_LEVELS_COMPARED = 3, 50
_ALIKE, _NEARLY_SAME = 0.75, 0.9  # one wrong letter in four, and in ten
_SMALL_GROUP = 5  # the values of a measurement seldom repeat more often


def warn_of_lookalikes(column: Column) -> None:
    spellings: dict[str, list[str]] = {}
    for level in column.levels.tolist():
        if isinstance(level, str):
            spellings.setdefault(_plain_spelling(level), []).append(level)
    if alike := [level for same in spellings.values() if len(same) > 1 for level in same]:
        warn(
            Cause.LOOKALIKE_LABELS,
            f"{column.name} has labels that differ only in punctuation, Unicode form, invisible "
            f"characters, case or outer spaces: {first_few(alike, ascii)}. They are treated as "
            "different; correct them if they are the same.",
        )


def warn_of_misspellings(column: Column) -> None:
    """A rare category is sound. One that is nearly the name of a common one is a typing error."""
    levels, is_factor = column.levels, column.role in (Role.COVARIATE, Role.STRATA)
    if not is_factor or levels.dtype.kind not in "UO" or len(levels) > _MOST_LEVELS_COMPARED:
        return
    sizes = np.bincount(column.codes)
    common = [str(level) for level in levels[sizes >= _USUAL_SIZE]]
    for rare in map(str, levels[sizes == 1]):
        if meant := [other for other in common if _is_misspelling(rare, other, common)]:
            warn(
                Cause.LOOKALIKE_LABELS,
                f"{column.name} has only one sample with the label {rare!r}, which may be a "
                f"mistyped {meant[0]!r}. It was taken as a category of its own; correct it if it "
                "is not.",
            )


def _is_misspelling(rare: str, other: str, common: list[str]) -> bool:
    """An abbreviation or a slip, and closer than the common labels are to one another."""
    one, two = _plain_spelling(rare), _plain_spelling(other)
    if one == two or re.findall(r"\d+", one) != re.findall(r"\d+", two):
        return False
    if not (one.strip("iv") or two.strip("iv")):  # Roman numerals
        return False
    likeness = SequenceMatcher(None, one, two).ratio()
    peers = (SequenceMatcher(None, _plain_spelling(c), two).ratio() for c in common if c != other)
    is_initial = len(short := min(one, two, key=len)) == 1 and one[:1] == two[:1] == short
    is_renumbered = len(one) == len(two) and one[:-1] == two[:-1] and not rare[-2:].islower()
    if is_renumbered:  # as "site C" beside "site A"
        return False
    is_slip = likeness >= _ALIKE and (abs(len(one) - len(two)) <= 1 or likeness > _NEARLY_SAME)
    return (is_initial and len(one + two) > 3) or (is_slip and likeness != max(peers, default=0))


def warn_of_missing_marks(column: Column) -> None:
    names = [level.strip() for level in column.levels.tolist() if isinstance(level, str)]
    # Beside EU and AS, NA is a continent.
    are_initials = all(len(name) == 2 and name.isupper() for name in names)
    if (marks := sorted(_MISSING_MARKS.intersection(names))) and not are_initials:
        warn(
            Cause.MISSING_AS_TEXT,
            f"{column.name} has the label {first_few(marks)}, which was treated like any other. "
            "If it marks a missing value, remove those samples.",
        )


def _plain_spelling(label: str) -> str:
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
    """Designed groups are few, or of one size, or large and numbered from 0 or 1."""
    if classes.dtype.kind not in "iuf" or y.is_categorical:
        return False
    if len(classes) < _MANY_LEVELS:
        named = any(_MEASUREMENT_NAME.fullmatch(str(name)) for name in y.names)
        return named and len(classes) >= _MANY_LEVELS / 2 and sizes.min() == 1
    are_codes = classes[0] in (0, 1) and (np.diff(classes) == 1).all()
    if sizes.max() > 2 * sizes.min():
        return not are_codes or np.median(sizes) <= _SMALL_GROUP
    return not are_codes and (len(classes) > 2 * _MANY_LEVELS or sizes.min() == 1)


def warn_of_match(column: Column) -> None:
    name, match = column.argument, column.match
    is_x_numbered = match in (Match.NUMBERED_X, Match.BY_NUMBER_OF_X)
    numbered, other = ("X", name) if is_x_numbered else (name, "X")
    if match in (Match.NUMBERED_X, Match.NUMBERED, Match.NO_IDS):
        why = f"{other} has sample IDs and {numbered} has only 0..n-1"
        remedy = f"Give {numbered} its IDs (index_col= or set_index)"
        if match is Match.NO_IDS:
            why = "it has sample IDs and X has none"
            remedy = 'Keep the IDs of X (after a transformer, with set_output(transform="pandas"))'
        warn(
            Cause.POSITION,
            f"{name} was matched with X by position, since {why}. If their orders differ, the "
            f"p-value is wrong. {remedy}, or pass {name}.to_numpy() if the order is right.",
            name,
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
            name,
        )


def note_missing_names(reference: Names, new: Names) -> None:
    if (reference.features is None) != (new.features is None):
        note(Cause.NO_NAMES, "Only one table names its columns, so they were matched by position.")
