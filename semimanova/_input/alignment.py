"""Matching labels to the rows of ``X``: by ID where both have IDs, and else by position."""

import numbers
import re
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from itertools import combinations
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._study.table import Names
from .containers import is_default_index, is_missing, sample_ids

_TRANSPOSE = "If X has a row for each feature and a column for each sample, pass X.T."


class Match(Enum):
    """How labels were matched with the rows, where that is in doubt."""

    BY_ID = "by ID, as the labels are in another order"
    BY_NUMBER_OF_X = "by ID, though X is indexed 0..n-1 and the labels by a permutation of that"
    BY_OWN_NUMBER = "by ID, though the labels are indexed 0..n-1 and X by a permutation of that"
    NUMBERED_X = "by position, as X is indexed 0..n-1"
    NUMBERED = "by position, as the labels are indexed 0..n-1"
    NO_IDS = "by position, as X has no index"


@dataclass(frozen=True)
class Rows:
    """The samples of ``X``, with which labels are matched.

    If one index is 0..n-1 and the other is a permutation of it, they may be IDs or mere row
    numbers. They are read as IDs, unless ``ambiguous_by_position`` is set.
    """

    names: Names
    n_samples: int
    n_features: int | None = None  # given only if X may have been passed transposed
    ambiguous_by_position: bool = False

    def positions_in(self, values: Any, name: str, length: int) -> tuple[NDArray, Match | None]:
        """Return the position in ``values`` of each row of ``X``, and any doubt about the match.

        ``values`` holds ``length`` labels, and messages call it ``name``.
        """
        row_ids = self.names.samples
        label_ids = sample_ids(values)
        if row_ids is None or label_ids is None or same_order(row_ids, label_ids):
            self._check_length(name, length)
            is_unchecked = (
                row_ids is None and label_ids is not None and not _are_row_numbers(label_ids)
            )
            return np.arange(length), Match.NO_IDS if is_unchecked else None
        if set(row_ids) == set(label_ids):
            return self._reorder(row_ids, label_ids, name)

        # Different IDs are matched by position only if those of one side are just 0..n-1.
        is_x_numbered = is_default_index(row_ids)
        are_labels_numbered = is_default_index(label_ids)
        feature_names = set(self.names.features or ())
        is_transposed = set(label_ids) == feature_names and not are_labels_numbered
        if is_transposed or not (is_x_numbered or are_labels_numbered):
            fits_columns = length == self.n_features
            _refuse_other_ids(row_ids, label_ids, name, is_transposed, fits_columns)
        self._check_length(name, length)
        return np.arange(length), Match.NUMBERED_X if is_x_numbered else Match.NUMBERED

    def _check_length(self, name: str, length: int) -> None:
        if length == self.n_samples:
            return
        remedy = _TRANSPOSE if length == self.n_features else "Give one label for each row of X."
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {self.n_samples} rows and "
            f"{name} has {length} labels. {remedy}"
        )

    def _reorder(self, row_ids: Any, label_ids: Any, name: str) -> tuple[NDArray, Match | None]:
        """Match labels that have the same IDs as the rows, in another order."""
        if not (row_ids.is_unique and label_ids.is_unique):
            repeated = [*row_ids[row_ids.duplicated()], *label_ids[label_ids.duplicated()]]
            raise ValueError(
                f"X and {name} list their samples in different orders, and duplicate IDs "
                f"({first_few(dict.fromkeys(repeated))}) cannot be matched. Make the IDs unique."
            )
        if is_default_index(row_ids):
            match = Match.BY_NUMBER_OF_X
        elif is_default_index(label_ids):
            match = Match.BY_OWN_NUMBER
        else:
            match = Match.BY_ID
        if self.ambiguous_by_position and match is not Match.BY_ID:
            return np.arange(len(row_ids)), None
        position_of = {sample: position for position, sample in enumerate(label_ids)}
        return np.array([position_of[sample] for sample in row_ids]), match

    def check_same_order(self, **columns: Any) -> None:
        """Raise an error if ``X`` has no IDs to align with, and the columns' IDs disagree."""
        row_ids = self.names.samples
        if row_ids is not None and not is_default_index(row_ids):
            return
        covariates = columns.get("covariates")
        if isinstance(covariates, dict):
            for name, column in covariates.items():
                columns[f"covariates[{name!r}]"] = column

        matched_by_position = {}
        for name, column in columns.items():
            ids = sample_ids(column)
            if ids is None:
                continue
            if row_ids is None or set(ids) != set(row_ids):
                matched_by_position[name] = ids
        for first, second in combinations(matched_by_position, 2):
            _check_ids_agree(first, matched_by_position[first], second, matched_by_position[second])


def _check_ids_agree(first: str, first_ids: Any, second: str, second_ids: Any) -> None:
    """Raise an error if the IDs of two variables show that their rows do not correspond."""
    if same_order(second_ids, first_ids):
        return
    both_named = not (is_default_index(first_ids) or is_default_index(second_ids))
    if both_named or set(second_ids) == set(first_ids):
        pairs = zip(second_ids, first_ids, strict=False)
        differing = [sample for sample, other in pairs if sample != other]
        raise ValueError(
            f"{first} and {second} list different samples, or in different orders "
            f"({first_few(differing)}), and X has no IDs to align them with. Put both in "
            "the order of the rows of X."
        )


def _are_row_numbers(ids: Any) -> bool:
    """Whether an index looks like the row numbers of a larger table, and not like IDs.

    A filter keeps row numbers in order. After a shuffle or a split, they start near 0.
    """
    if ids.dtype.kind not in "iu" or ids.name:
        return False
    if ids.is_monotonic_increasing or ids.min() == 0:
        return True
    span = ids.max() - ids.min()
    return len(ids) <= span and ids.min() <= span


def same_order(first: Any, second: Any) -> bool:
    """Whether two indexes list the same IDs in the same order. Either may be None."""
    if first is None or second is None:
        return first is second
    # pandas also compares the types that hold the IDs, such as object against string.
    return first.equals(second) or first.astype(object).equals(second.astype(object))


def _refuse_other_ids(
    row_ids: Any, label_ids: Any, name: str, is_transposed: bool, fits_columns: bool
) -> NoReturn:
    """Raise an error that lists the IDs that only one side has, with the likeliest remedy.

    ``fits_columns`` says whether there are as many labels as ``X`` has columns.
    """
    row_set = set(row_ids)
    label_set = set(label_ids)
    shared = row_set & label_set
    row_kind = _kind_of_ids(row_set)
    label_kind = _kind_of_ids(label_set)
    fits_only_columns = fits_columns and len(label_ids) != len(row_ids)
    if is_transposed or (fits_only_columns and not shared):
        remedy = _TRANSPOSE
    elif any(map(is_missing, row_set ^ label_set)):
        remedy = 'Some IDs are blank, as from empty lines in a file: use dropna(how="all") on it.'
    elif {row_kind, label_kind} == {"text", "numbers"}:
        remedy = (
            f"The IDs of X are {row_kind} and those of {name} are {label_kind}. Read both as text, "
            'which keeps leading zeros: read_csv(path, dtype={"sample": str}).set_index("sample").'
        )
    elif row_set < label_set:
        remedy = f"Select the samples of X: {name}.loc[X.index]."
    elif advice := respelling(row_set - label_set, label_set - row_set):
        remedy = advice
    elif shared:
        remedy = (
            "Correct any that are misspelt. To keep only those that both have: "
            f'X, {name} = X.align({name}, "inner", axis=0).'
        )
    else:
        remedy = "They share none: index both by the same sample IDs."
    only_rows = first_few(sample for sample in row_ids if sample not in label_set) or "none"
    only_labels = first_few(sample for sample in label_ids if sample not in row_set) or "none"
    raise ValueError(
        f"X and {name} have different sample IDs. Only in X: {only_rows}. Only in {name}: "
        f"{only_labels}. {remedy}"
    )


def respelling(first: Collection[Any], second: Collection[Any]) -> str:
    """Return a remedy if the two sides spell the same names differently, or an empty string."""
    if set(map(str, first)) & set(map(str, second)):
        return "Some are text on one side and numbers on the other: convert both to text."
    if set(map(_bare_name, first)) & set(map(_bare_name, second)):
        return "Some differ only in case, spaces or punctuation: spell them the same in both."
    return ""


def _kind_of_ids(ids: set[Any]) -> str:
    if not ids:
        return "none"
    if all(isinstance(sample, str) for sample in ids):
        return "text"
    if all(isinstance(sample, numbers.Real) for sample in ids):
        return "numbers"
    return "mixed"


def _bare_name(sample: Any) -> str:
    """Drop a name's case and punctuation, and the X that R puts before a leading digit."""
    return re.sub(r"^x(?=\d)|[\W_]", "", str(sample).casefold())
