"""Labels that can be tested but are probably not what was meant: typos, strays, measurements."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import warn
from .containers import is_categorical, own_names
from .messages import first_few

# Punctuation that carries meaning: CD4+, <5, -1, Il10-/-, and whatever separates two numbers.
_MEANINGFUL = re.compile(r"[^\W_]|[+<>=%≤≥]|(?<![^\s=(])-(?=\d)|(?<=\d)[\W_]+(?=\d)|-/|/-")
_MEASUREMENT_NAME = re.compile(r"(?i)(.*[ _.])?(age|bmi|weight|height|depth|reads)([ _.].*)?")
_MANY_LEVELS = 10
_MISSING_MARKS = {"NA", "N/A", "n/a", "#N/A", "NULL", "null"}


def warn_of_lookalikes(levels: NDArray, name: str) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels.tolist():
        if isinstance(level, str):
            spellings.setdefault(_plain_spelling(level), []).append(level)
    if alike := [level for same in spellings.values() if len(same) > 1 for level in same]:
        warn(
            "lookalike labels",
            f"{name} has labels that differ only in punctuation, Unicode form, invisible "
            f"characters, case or outer spaces: {first_few(alike, ascii)}. They are treated as "
            "different; correct them if they are the same.",
        )


def warn_of_missing_marks(levels: NDArray, name: str) -> None:
    names = [level.strip() for level in levels.tolist() if isinstance(level, str)]
    # Beside EU and AS, NA is a continent.
    are_initials = all(len(name) == 2 and name.isupper() for name in names)
    if (marks := sorted(_MISSING_MARKS.intersection(names))) and not are_initials:
        warn(
            "missing as text",
            f"{name} has the label {first_few(marks)}, which was treated like any other. If it "
            "marks a missing value, remove those samples.",
        )


def _plain_spelling(label: str) -> str:
    decomposed = unicodedata.normalize("NFKD", label).casefold()
    visible = "".join(c for c in decomposed if unicodedata.category(c) != "Cf").strip()
    if not any(character.isalnum() for character in visible):
        return visible
    pieces = _MEANINGFUL.findall(visible)
    return "".join(piece if piece.isalnum() or piece in "+<>=%≤≥" else "-" for piece in pieces)


def warn_of_odd_groups(y: Any, classes: NDArray, labels: NDArray) -> None:
    sizes = np.bincount(labels)
    counted = f"{len(classes)} groups for {len(labels)} samples"
    if 2 * np.count_nonzero(sizes == 1) > len(labels):
        warn(
            "measurement",
            f"Most samples are alone in their group ({counted}). If y is an ID, pass the groups "
            'instead; if it is a measurement, use target_type="continuous".',
        )
    elif _looks_measured(y, classes, sizes):
        warn(
            "measurement",
            f"y looks like a measurement, from {classes[0]:g} to {classes[-1]:g}, but each value "
            f"was taken as a group ({counted}), which ignores their order. For a trend, use "
            'target_type="continuous" with the omnibus statistic. If these are groups, convert '
            "them to text or categories.",
        )
    elif (sizes == 1).any():
        warn(
            "groups of one",
            f"These groups have only one sample: {first_few(classes[sizes == 1])}. Remove any "
            "that is a blank, a mistyped label or an annotation column read as a sample: one odd "
            "sample can make the groups look different.",
        )


def _looks_measured(y: Any, classes: NDArray, sizes: NDArray) -> bool:
    """Designed groups are few, or of one size, or large and numbered from 0 or 1."""
    if classes.dtype.kind not in "iuf" or is_categorical(y):
        return False
    if len(classes) < _MANY_LEVELS:
        named = any(_MEASUREMENT_NAME.fullmatch(str(name)) for name in own_names(y))
        return named and len(classes) >= _MANY_LEVELS / 2 and sizes.min() == 1
    are_codes = classes[0] in (0, 1) and (np.diff(classes) == 1).all()
    if sizes.max() > 2 * sizes.min():
        return not are_codes or np.median(sizes) <= 5
    return not are_codes and (len(classes) > 2 * _MANY_LEVELS or sizes.min() == 1)
