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
        """The unit of each row, as (rows,)."""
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
        """The part of each row, as (rows,). The reference's parts come first.

        A cluster with enough rows is a part. Smaller units are bundled at random, so that the
        smaller batch has up to ten bundles.
        """
        sizes = np.bincount(self.units)
        bundle_size = max(2 * FEWEST_IN_A_PART, np.bincount(self.is_new).min() // 10)
        is_small = sizes < FEWEST_IN_A_PART
        parts = np.arange(len(sizes))
        for in_batch in self.is_new_unit, ~self.is_new_unit:
            small = np.random.default_rng(0).permutation(np.flatnonzero(in_batch & is_small))
            n_rows = sizes[small].sum()
            n_bundles = max(n_rows // bundle_size, 1)
            starts = np.cumsum(sizes[small]) - sizes[small]
            # Bundle k takes the number of the k-th small unit, which no other part has.
            parts[small] = small[starts * n_bundles // max(n_rows, 1)]
        without_gaps = np.cumsum(np.bincount(parts) > 0) - 1
        return without_gaps[parts][self.units]

    @cached_property
    def partners(self) -> NDArray:
        """A random other row for each row. All but one in each part lie in the same part."""
        order = np.argsort(self.parts + np.random.default_rng(0).random(len(self.parts)) / 2)
        return np.roll(order, 1)[np.argsort(order)]

    def describes_clusters(self, cells: NDArray) -> bool:
        """Whether a column is constant within each cluster, as a month is within a day."""
        if self.clusters is None:
            return False
        n_clusters = self.clusters.max() + 1
        if n_clusters == len(cells):
            return False
        one_of_each = np.empty(n_clusters, cells.dtype)
        one_of_each[self.clusters] = cells
        return np.array_equal(one_of_each[self.clusters], cells, equal_nan=True)

    def take(self, rows: NDArray) -> "Split":
        if self.clusters is None:
            return Split(self.is_new[rows])
        _, clusters = np.unique(self.clusters[rows], return_inverse=True)
        return Split(self.is_new[rows], clusters)


def as_tables(reference: Any, new: Any) -> list[Any]:
    """Give both batches a shape. A Series becomes one column, and two become the same column."""
    names = [given.name for given in (reference, new) if _is_series(given)]
    name = next((name for name in names if name is not None and name != ""), "values")
    tables = []
    for table in reference, new:
        if _is_series(table):
            table = table.to_frame(name if hasattr(table, "iloc") else str(name))
        elif not sparse.issparse(table):
            check_container(table)
            if not hasattr(table, "shape"):
                table = np.array(table, dtype=object)
        tables.append(table)
    return tables


def _is_series(given: Any) -> bool:
    return hasattr(given, "to_frame") and len(getattr(given, "shape", ())) == 1


def column_order(reference: Names, new: Names, n_expected: int, n_found: int) -> list[int]:
    """Return the position in ``new`` of each column of ``reference``."""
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
    known = set(expected)
    position = {name: place for place, name in enumerate(found)}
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
    """Drop the columns in ``ignore`` and any that ``clusters`` names.

    Returns the tables and the names of the columns that remain. A column of an array is named by
    its position as the array was given.
    """
    if ignore is None:
        left_out = []
    elif isinstance(ignore, str) or not isinstance(ignore, Iterable):
        left_out = [ignore]
    else:
        left_out = list(ignore)
    if isinstance(clusters, _NAME):
        left_out.append(clusters)

    reference, new = tables
    old_names = _column_names(reference)
    new_names = _column_names(new)
    unknown = [name for name in left_out if name not in old_names and name not in new_names]
    if unknown:
        texts = [name for name in unknown if isinstance(name, str)]
        raise ValueError(
            f"ignore= lists {first_few(unknown)}, which neither table has. Their columns are "
            f"{first_few(old_names)}. {respelling(texts, old_names)}".strip()
        )
    if left_out:
        tables = [_drop(reference, left_out), _drop(new, left_out)]
    only_new_has_names = hasattr(new, "columns") and not hasattr(reference, "columns")
    names = new_names if only_new_has_names else old_names
    return tables, [plain(name) for name in names if name not in left_out]


def _column_names(table: Any) -> list[Any]:
    if hasattr(table, "columns"):
        return list(table.columns)
    n_columns = table.shape[-1] if table.shape else 1
    return list(range(n_columns))


def _drop(table: Any, left_out: list[Any]) -> Any:
    kept = [place for place, name in enumerate(_column_names(table)) if name not in left_out]
    sliceable = table.tocsc() if sparse.issparse(table) else getattr(table, "iloc", table)
    return sliceable[:, kept]


def read_clusters(tables: Sequence[Any], clusters: Any) -> NDArray:
    """Return each pooled row's cluster. A name in both tables counts as two clusters."""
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
        first_code = codes[0].max() + 1 if codes else 0
        codes.append(column.codes + first_code)
    cautions.tell()
    return np.concatenate(codes)


@contextmanager
def named_as_x(name: str) -> Iterator[None]:
    """Say in any error which table X is, since the shared readers call every table X."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"With {name} as X: {error}") from None
