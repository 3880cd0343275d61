"""A reference and a new batch: matching their columns, taking some out, and splitting the rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few, plain
from .._cautions.checks import review_column
from .._cautions.record import CautionsOfParts
from .._input.alignment import Rows, respelling
from .._input.containers import check_container, read_names, same_names
from .._input.labels import Role, read_labels
from .._input.parameters import refuse
from .._study.layout import Layout
from .._study.table import Names

_NAME = (str, int, np.integer)
FEWEST_IN_A_PART = 10


@dataclass(frozen=True)
class Split:
    """Which of the pooled rows are new. The units are the clusters, or else the rows."""

    is_new: NDArray
    clusters: NDArray | None = None

    @property
    def units(self) -> NDArray:
        return np.arange(len(self.is_new)) if self.clusters is None else self.clusters

    @cached_property
    def layout(self) -> Layout:
        batches = np.array(["reference", "new"])
        return Layout(classes=batches, labels=self.is_new.astype(np.intp), clusters=self.clusters)

    @cached_property
    def is_new_unit(self) -> NDArray:
        return np.bincount(self.units, self.is_new) > 0

    @property
    def n_new_units(self) -> int:
        return int(np.count_nonzero(self.is_new_unit))

    @cached_property
    def parts(self) -> NDArray:
        """Each row's part. A cluster with enough rows is one. Smaller units are bundled at random,
        so that the smaller batch has up to ten bundles. The reference's parts come first."""
        sizes = np.bincount(self.units)
        bundle_size = max(2 * FEWEST_IN_A_PART, np.bincount(self.is_new).min() // 10)
        is_small = sizes < FEWEST_IN_A_PART
        parts = np.arange(len(sizes))
        for in_batch in self.is_new_unit, ~self.is_new_unit:
            small = np.random.default_rng(0).permutation(np.flatnonzero(in_batch & is_small))
            n_rows = sizes[small].sum()
            starts = np.cumsum(sizes[small]) - sizes[small]
            parts[small] = small[starts * max(n_rows // bundle_size, 1) // max(n_rows, 1)]
        return (np.cumsum(np.bincount(parts) > 0) - 1)[parts][self.units]

    @cached_property
    def partners(self) -> NDArray:
        """For each row, a random other one. All but one in each part lie in the same part."""
        order = np.argsort(self.parts + np.random.default_rng(0).random(len(self.parts)) / 2)
        return np.roll(order, 1)[np.argsort(order)]

    def describes_clusters(self, cells: NDArray) -> bool:
        """Whether a column is constant within each cluster, as a month is within a day."""
        if self.clusters is None or self.clusters.max() + 1 == len(cells):
            return False
        one_of_each = np.empty(self.clusters.max() + 1, cells.dtype)
        one_of_each[self.clusters] = cells
        return np.array_equal(one_of_each[self.clusters], cells, equal_nan=True)

    def take(self, rows: NDArray) -> "Split":
        _, units = np.unique(self.units[rows], return_inverse=True)
        return Split(self.is_new[rows], None if self.clusters is None else units)


def as_tables(reference: Any, new: Any) -> list[Any]:
    """Each has a shape. A Series is a table of one column, and two are the same column."""
    tables = [reference, new]
    is_series = [hasattr(t, "to_frame") and len(getattr(t, "shape", ())) == 1 for t in tables]
    names = (own.name for own, is_one in zip(tables, is_series, strict=True) if is_one)
    name = next((own for own in names if own is not None and own != ""), "values")
    for place, given in enumerate(tables):
        if is_series[place]:
            tables[place] = given.to_frame(name if hasattr(given, "iloc") else str(name))
        elif not sparse.issparse(given):
            check_container(given)
            if not hasattr(given, "shape"):
                tables[place] = np.array(given, dtype=object)
    return tables


def column_order(reference: Names, new: Names, n_expected: int, n_found: int) -> list[int]:
    """For each column of ``reference``, its position in ``new``."""
    expected = reference.features
    found = new.features
    if expected is None or found is None:
        if n_expected != n_found:
            raise ValueError(
                f"reference has {n_expected} columns and new has {n_found}. Pass the same "
                "features, with a row for each sample."
            )
        return list(range(n_found))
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


def without_columns(tables: list[Any], ignore: Any, clusters: Any) -> tuple[list[Any], list[Any]]:
    """The tables less the columns in ``ignore`` and any that names clusters; and the others' names.

    A column of an array is named by its position as the array was given.
    """
    is_one = isinstance(ignore, str) or not isinstance(ignore, Iterable)
    left_out = [] if ignore is None else [ignore] if is_one else list(ignore)
    left_out += [clusters] if isinstance(clusters, _NAME) else []
    owned = [list(getattr(t, "columns", range((1, *t.shape)[-1]))) for t in tables]
    if unknown := [name for name in left_out if not any(name in names for names in owned)]:
        texts = [name for name in unknown if isinstance(name, str)]
        raise ValueError(
            f"ignore= lists {first_few(unknown)}, which neither table has. Their columns are "
            f"{first_few(owned[0])}. {respelling(texts, owned[0])}".strip()
        )
    kept = [[j for j, name in enumerate(names) if name not in left_out] for names in owned]
    named = int(hasattr(tables[1], "columns") and not hasattr(tables[0], "columns"))
    if left_out:
        sliceable = (t.tocsc() if sparse.issparse(t) else getattr(t, "iloc", t) for t in tables)
        tables = [table[:, places] for table, places in zip(sliceable, kept, strict=True)]
    return tables, [plain(owned[named][j]) for j in kept[named]]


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
    cautions = CautionsOfParts()
    for table, labels, name in zip(tables, given, ("reference", "new"), strict=True):
        rows = Rows(Names(samples=read_names(table).samples), table.shape[0])
        with cautions.part(f"With {name} as X"), named_as_x(name):
            column = read_labels(labels, "clusters", rows, Role.NAMES)
            review_column(column)
        codes.append(column.codes + (codes[0].max() + 1 if codes else 0))
    cautions.tell()
    return np.concatenate(codes)


@contextmanager
def named_as_x(name: str) -> Iterator[None]:
    """The shared readers speak of X, so their errors must say which table that is."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"With {name} as X: {error}") from None
