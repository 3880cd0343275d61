"""Labels that may not belong to the rows that they were matched with."""

from typing import Any

from .._input.alignment import Match
from .._input.labels import Column
from .causes import Cause
from .record import note, warn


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


def note_missing_names(reference: Any, new: Any) -> None:
    if hasattr(reference, "columns") != hasattr(new, "columns"):
        note(Cause.NO_NAMES, "Only one table names its columns, so they were matched by position.")
