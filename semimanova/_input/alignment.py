"""Matching labels to the rows of ``X``: by ID where both have IDs, and else by position."""

import numbers
import re
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._study.table import Names
from .containers import is_default_index, is_missing, sample_ids

_TRANSPOSE = "If X has a row for each feature and a column for each sample, pass X.T."


class Match(Enum):
    """How labels were matched with the rows, where that is in doubt."""

    BY_ID = "in another order"
    BY_NUMBER_OF_X = "X is indexed 0..n-1, and the labels by a permutation of that"
    BY_OWN_NUMBER = "the reverse"
    NUMBERED_X = "by position, as X is indexed 0..n-1"
    NUMBERED = "by position, as the labels are"
    NO_IDS = "by position, as X has no index"


@dataclass(frozen=True)
class Rows:
    """The samples of ``X``. ``ambiguous_by_position`` takes the other reading of an index."""

    names: Names
    n_samples: int
    n_features: int | None = None  # given only if X may have been passed transposed
    ambiguous_by_position: bool = False

    def positions_in(self, values: Any, name: str, length: int) -> tuple[NDArray, Match | None]:
        """For each row of ``X``, its position in ``values``."""
        rows, ids = self.names.samples, sample_ids(values)
        differ = rows is not None and ids is not None and not same_order(rows, ids)
        if differ and set(rows) == set(ids):
            return self._reorder(rows, ids, name)
        if differ:
            transposed = set(ids) == set(self.names.features or ())
            transposed &= not is_default_index(ids)
            if transposed or not (is_default_index(rows) or is_default_index(ids)):
                _refuse_other_ids(rows, ids, name, transposed, length == self.n_features)
        if length != self.n_samples:
            remedy = (
                _TRANSPOSE if length == self.n_features else "Give one label for each row of X."
            )
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {self.n_samples} rows and "
                f"{name} has {length} labels. {remedy}"
            )
        if differ:
            return np.arange(length), Match.NUMBERED_X if is_default_index(rows) else Match.NUMBERED
        is_unchecked = rows is None and ids is not None and not _are_row_numbers(ids)
        return np.arange(length), Match.NO_IDS if is_unchecked else None

    def _reorder(self, rows: Any, ids: Any, name: str) -> tuple[NDArray, Match | None]:
        if not (rows.is_unique and ids.is_unique):
            repeated = [*rows[rows.duplicated()], *ids[ids.duplicated()]]
            raise ValueError(
                f"X and {name} list their samples in different orders, and duplicate IDs "
                f"({first_few(dict.fromkeys(repeated))}) cannot be matched. Make the IDs unique."
            )
        match = Match.BY_ID
        if is_default_index(rows) or is_default_index(ids):
            if self.ambiguous_by_position:
                return np.arange(len(rows)), None
            match = Match.BY_NUMBER_OF_X if is_default_index(rows) else Match.BY_OWN_NUMBER
        position = {sample: place for place, sample in enumerate(ids)}
        return np.array([position[sample] for sample in rows]), match

    def check_same_order(self, **columns: Any) -> None:
        """Where ``X`` has no IDs to align with, labels that carry IDs must agree in order."""
        rows = self.names.samples
        if rows is not None and not is_default_index(rows):
            return
        if isinstance(named := columns.get("covariates"), dict):
            columns |= {f"covariates[{name!r}]": column for name, column in named.items()}
        positional = [
            (name, ids)
            for name, column in columns.items()
            if (ids := sample_ids(column)) is not None and (rows is None or set(ids) != set(rows))
        ]
        for (first, first_ids), (second, ids) in combinations(positional, 2):
            both_named = not (is_default_index(first_ids) or is_default_index(ids))
            if same_order(ids, first_ids):
                continue
            if both_named or set(ids) == set(first_ids):
                differing = [a for a, b in zip(ids, first_ids, strict=False) if a != b]
                raise ValueError(
                    f"{first} and {second} list different samples, or in different orders "
                    f"({first_few(differing)}), and X has no IDs to align them with. Put both in "
                    "the order of the rows of X."
                )


def _are_row_numbers(ids: Any) -> bool:
    """Left by a filter, which keeps their order, or by a shuffle or split, which starts near 0."""
    if ids.dtype.kind not in "iu" or ids.name:
        return False
    if ids.is_monotonic_increasing or ids.min() == 0:
        return True
    return max(len(ids), ids.min()) <= ids.max() - ids.min()


def same_order(first: Any, second: Any) -> bool:
    """Of two indexes, either of which may be None."""
    if first is None or second is None:
        return first is second
    # pandas also compares the types that hold the IDs, such as object against string.
    return first.equals(second) or first.astype(object).equals(second.astype(object))


def _refuse_other_ids(rows: Any, ids: Any, name: str, transposed: bool, fits_columns: bool) -> None:
    row_set, id_set = set(rows), set(ids)
    kinds = [_kind(side) for side in (row_set, id_set)]
    if transposed or (fits_columns and not row_set & id_set and len(ids) != len(rows)):
        remedy = _TRANSPOSE
    elif any(map(is_missing, row_set ^ id_set)):
        remedy = 'Some IDs are blank, as from empty lines in a file: use dropna(how="all") on it.'
    elif set(kinds) == {"text", "numbers"}:
        remedy = (
            f"The IDs of X are {kinds[0]} and those of {name} are {kinds[1]}. Read both as text, "
            'which keeps leading zeros: read_csv(path, dtype={"sample": str}).set_index("sample").'
        )
    elif row_set < id_set:
        remedy = f"Select the samples of X: {name}.loc[X.index]."
    elif advice := respelling(row_set - id_set, id_set - row_set):
        remedy = advice
    elif row_set & id_set:
        remedy = (
            "Correct any that are misspelt. To keep only those that both have: "
            f'X, {name} = X.align({name}, "inner", axis=0).'
        )
    else:
        remedy = "They share none: index both by the same sample IDs."
    only_rows = first_few(i for i in rows if i not in id_set) or "none"
    only_ids = first_few(i for i in ids if i not in row_set) or "none"
    raise ValueError(
        f"X and {name} have different sample IDs. Only in X: {only_rows}. Only in {name}: "
        f"{only_ids}. {remedy}"
    )


def respelling(first: Collection[Any], second: Collection[Any]) -> str:
    """The remedy if names that only one side has are the other's, written another way."""
    if set(map(str, first)) & set(map(str, second)):
        return "Some are text on one side and numbers on the other: convert both to text."
    if set(map(_bare, first)) & set(map(_bare, second)):
        return "Some differ only in case, spaces or punctuation: spell them the same in both."
    return ""


def _kind(ids: set[Any]) -> str:
    if not ids:
        return "none"
    if all(isinstance(sample, str) for sample in ids):
        return "text"
    return "numbers" if all(isinstance(sample, numbers.Real) for sample in ids) else "mixed"


def _bare(sample: Any) -> str:
    """Also without the X that R puts before a name that starts with a digit."""
    return re.sub(r"^x(?=\d)|[\W_]", "", str(sample).casefold())
