"""A reference and a new batch: matching their columns, taking some out, and splitting the rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few, plain
from .._input.alignment import Rows, respelling
from .._input.containers import check_container, same_names
from .._input.labels import Role, read_labels
from .._input.parameters import refuse

_NAME = (str, int, np.integer)


@dataclass(frozen=True)
class Split:
    """Which of the pooled rows are new. The units are the clusters, or else the rows."""

    is_new: NDArray
    clusters: NDArray | None = None

    @cached_property
    def is_new_unit(self) -> NDArray:
        return self.any_by_unit(self.is_new)

    @property
    def n_new_units(self) -> int:
        return int(np.count_nonzero(self.is_new_unit))

    def any_by_unit(self, rows: NDArray) -> NDArray:
        return rows if self.clusters is None else np.bincount(self.clusters, rows) > 0

    def describes_clusters(self, cells: NDArray) -> bool:
        """Whether a column is constant within each cluster, as a month is within a day."""
        if self.clusters is None or self.clusters.max() + 1 == len(cells):
            return False
        one_of_each = np.empty(self.clusters.max() + 1, cells.dtype)
        one_of_each[self.clusters] = cells
        return np.array_equal(one_of_each[self.clusters], cells, equal_nan=True)

    def take(self, rows: NDArray) -> "Split":
        if self.clusters is None:
            return Split(self.is_new[rows])
        return Split(self.is_new[rows], np.unique(self.clusters[rows], return_inverse=True)[1])


def as_tables(reference: Any, new: Any) -> list[Any]:
    """A Series is a table of one column, and two of them are the same column."""
    tables = [reference, new]
    is_series = [hasattr(t, "to_frame") and len(getattr(t, "shape", ())) == 1 for t in tables]
    names = (own.name for own, is_one in zip(tables, is_series, strict=True) if is_one)
    name = next((own for own in names if own is not None and own != ""), "values")
    for place, given in enumerate(tables):
        if is_series[place]:
            tables[place] = given.to_frame(name if hasattr(given, "iloc") else str(name))
        elif not sparse.issparse(given):
            check_container(given)
    return tables


def names_of(given: Sequence[Any], tables: Sequence[Any], ignore: Any) -> list[Any]:
    """Of the columns that are left in ``tables``, in the reference's order. In an array, their
    positions as it was given."""
    if (named := next((own for own in tables if hasattr(own, "columns")), None)) is not None:
        return list(map(plain, named.columns))
    table = given[0] if hasattr(given[0], "shape") else np.array(given[0], dtype=object)
    left_out = _as_list(ignore)
    return [j for j in range((1, *table.shape)[-1]) if j not in left_out]


def _as_list(ignore: Any) -> list[Any]:
    is_one = isinstance(ignore, str) or not isinstance(ignore, Iterable)
    return [] if ignore is None else [ignore] if is_one else list(ignore)


def column_order(reference: Any, new: Any, n_expected: int, n_found: int) -> list[int]:
    """For each column of ``reference``, its position in ``new``."""
    if not (hasattr(reference, "columns") and hasattr(new, "columns")):
        if n_expected != n_found:
            raise ValueError(
                f"reference has {n_expected} columns and new has {n_found}. Pass the same "
                "features, with a row for each sample."
            )
        return list(range(n_found))
    expected, found = list(reference.columns), list(new.columns)
    if same_names(expected, found):
        return list(range(n_found))
    known, position = set(expected), {name: place for place, name in enumerate(found)}
    if known != position.keys():
        only_old = [name for name in expected if name not in position]
        only_new = [name for name in found if name not in known]
        remedy = respelling(only_old, only_new) or (
            'If a missing column means not detected, fill it in: reference.align(new, "outer", '
            "axis=1, fill_value=0). If it does not matter, pass it in ignore."
        )
        raise ValueError(
            "reference and new have different columns. Only in reference: "
            f"{first_few(only_old) or 'none'}. Only in new: {first_few(only_new) or 'none'}. "
            f"{remedy}"
        )
    if not n_expected == n_found == len(known):
        raise ValueError(
            "reference and new list their columns in different orders, and names that repeat "
            "cannot be matched. Make the names unique."
        )
    return [position[name] for name in expected]


def without_columns(tables: Sequence[Any], ignore: Any, clusters: Any) -> list[Any]:
    """Less those in ``ignore``, which are positions in an array, and one that names clusters."""
    names = _as_list(ignore) + [clusters] * isinstance(clusters, _NAME)
    if not names:
        return list(tables)
    tables = [t if hasattr(t, "shape") else np.array(t, dtype=object) for t in tables]
    owned = [list(getattr(table, "columns", range(table.shape[-1]))) for table in tables]
    if unknown := [name for name in names if not any(name in own for own in owned)]:
        texts = [name for name in unknown if isinstance(name, str)]
        raise ValueError(
            f"ignore= lists {first_few(unknown)}, which neither table has. Their columns are "
            f"{first_few(owned[0])}. {respelling(texts, owned[0])}".strip()
        )
    kept = ([place for place, name in enumerate(own) if name not in names] for own in owned)
    sliceable = (t.tocsc() if sparse.issparse(t) else getattr(t, "iloc", t) for t in tables)
    return [table[:, places] for table, places in zip(sliceable, kept, strict=True)]


def read_clusters(tables: Sequence[Any], clusters: Any) -> NDArray:
    """Each row's cluster. One that both tables name counts as two, as each lies in one batch."""
    if isinstance(clusters, _NAME):
        if not all(clusters in list(getattr(table, "columns", ())) for table in tables):
            refuse("clusters", clusters, "a column that both tables have, or a pair of arrays")
        given = [table[clusters] for table in tables]
    elif isinstance(clusters, Sequence) and len(clusters) == 2 and all(map(np.ndim, clusters)):
        given = list(clusters)
    else:
        raise ValueError(
            "clusters must be the name of a column in both tables, or a pair of arrays: "
            f"(reference's, new's); got {clusters!r:.60}."
        )
    codes: list[NDArray] = []
    for table, own, name in zip(tables, given, ("reference", "new"), strict=True):
        rows = Rows(table, sparse.csc_array((np.shape(table)[0], 0)))
        try:
            found = read_labels(own, "clusters", rows, Role.NAMES).codes
        except (TypeError, ValueError) as error:
            raise type(error)(f"With {name} as X: {error}") from None
        codes.append(found + (codes[0].max() + 1 if codes else 0))
    return np.concatenate(codes)
