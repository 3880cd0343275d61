"""A table of measurements as clean values, with the names of its samples and features."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import plain

_MOST_LANDMARKS = 64


@dataclass(frozen=True)
class Names:
    """What the user calls the samples and the features. Without names, they go by position."""

    samples: Any = None  # a pandas index, or an array of the rows that were taken from a table
    features: Sequence[Any] | None = None

    def of_samples(self, rows: Iterable[int]) -> list[Any]:
        if self.samples is None:
            return [plain(row) for row in rows]
        return [self.samples[row] for row in rows]

    def of_features(self, columns: Iterable[int]) -> list[Any]:
        if self.features is None:
            return [plain(column) for column in columns]
        return [plain(self.features[column]) for column in columns]

    def feature_column(self, n_features: int) -> NDArray:
        """Return the first column of a table of results, which has a row for each feature."""
        if self.features is None:
            return np.arange(n_features)
        return np.fromiter(self.of_features(range(n_features)), dtype=object)

    @cached_property
    def features_as_text(self) -> dict[int, str]:
        """The names that are text, by the position of their feature."""
        names = enumerate(self.features or ())
        return {position: str(name) for position, name in names if isinstance(name, str)}

    def take(self, rows: NDArray) -> "Names":
        """Return the names for some of the rows, which keep the names or positions they had."""
        return replace(self, samples=rows if self.samples is None else self.samples[rows])


@dataclass(frozen=True)
class Table:
    """The user's ``X``, once it has been read."""

    values: sparse.csc_array  # (samples, features), holding only the entries that are not 0
    names: Names
    # The container is only passed on: to scikit-learn, and to the ``fit`` of a user's subclass.
    container: Any
    source: Any = None  # the user's table, if this one was made from it

    @property
    def is_blank(self) -> bool:
        """Whether it holds nothing but zeros, so that there is nothing to compare."""
        return not self.values.nnz

    def take(self, rows: NDArray) -> "Table":
        values = self._by_row[rows].tocsc()
        return Table(values, self.names.take(rows), container=values, source=self._source)

    def with_values(self, values: sparse.csc_array) -> "Table":
        """Return the table with other values for the same samples and features."""
        return Table(values, self.names, container=values, source=self._source)

    def in_users_form(self) -> Any:
        """Return the table as a user's steps expect it: dense or named, if the user's own was."""
        if self.source is None or sparse.issparse(self.source):
            return self.container
        dense = self.values.toarray()
        if self.names.features is None or not hasattr(self.source, "columns"):
            return dense
        by_name = dict(zip(self.names.features, dense.T, strict=True))
        return type(self.source)(by_name) if len(by_name) == dense.shape[1] else dense

    def dense_column(self, position: int) -> NDArray:
        """Return one feature's values, zeros included, as (samples,)."""
        start, stop = self.values.indptr[position : position + 2]
        column = np.zeros(self.values.shape[0])
        column[self.values.indices[start:stop]] = self.values.data[start:stop]
        return column

    @property
    def _source(self) -> Any:
        return self.container if self.source is None else self.source

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return self.values.tocsr()


@dataclass(frozen=True)
class DistanceTable(Table):
    """An ``X`` that holds the distances between the samples, whose features are then unknown."""

    distances: NDArray = field(kw_only=True)  # (samples, samples)

    @classmethod
    def of(cls, distances: NDArray, names: Names) -> "DistanceTable":
        no_features = sparse.csc_array((len(distances), 0))
        return cls(no_features, names, container=distances, distances=distances)

    @property
    def is_blank(self) -> bool:
        return not self.distances.any()

    def with_landmarks(self) -> "DistanceTable":
        """Give each sample its distances from a few others as features, for the cautions.

        They are raised by the largest, so that a distance of 0 is not taken for an absence.
        """
        step = -(-len(self.distances) // _MOST_LANDMARKS)
        to_landmarks = self.distances[:, ::step]
        return replace(self, values=sparse.csc_array(to_landmarks + to_landmarks.max()))

    def take(self, rows: NDArray) -> "DistanceTable":
        return DistanceTable.of(self.distances[np.ix_(rows, rows)], self.names.take(rows))
