"""A table, its groups and its design, checked together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._permutation.design import Design
from .._warnings import warn
from .alignment import Rows
from .depth import read_depths
from .labels import check_groups, encode
from .limits import check_n_groups
from .messages import first_few
from .suspect_columns import check_not_in_table
from .suspect_labels import warn_of_odd_groups
from .table import check_table


@dataclass(frozen=True)
class Study:
    """Labels, strata and clusters are integer codes, in the order of the rows."""

    X: Any  # as given, for its names and for the ``fit`` of subclasses
    values: sparse.csc_array
    classes: NDArray
    labels: NDArray
    strata: NDArray | None
    clusters: NDArray | None
    depths: NDArray | None

    @cached_property
    def design(self) -> Design:
        return Design(self.labels, self.strata, self.clusters)

    def design_of(self, rows: NDArray) -> Design:
        return Design(*(_recoded(c, rows) for c in (self.labels, self.strata, self.clusters)))

    def take(self, rows: NDArray) -> "Study":
        values = self._by_row[rows].tocsc()
        return replace(
            self,
            X=values,
            values=values,
            classes=self.classes[np.unique(self.labels[rows])],
            labels=_recoded(self.labels, rows),
            strata=_recoded(self.strata, rows),
            clusters=_recoded(self.clusters, rows),
            depths=None if self.depths is None else self.depths[rows],
        )

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return self.values.tocsr()


def check_study(
    X: Any,
    y: Any,
    strata: Any = None,
    clusters: Any = None,
    *,
    log_transform: bool,
    ambiguous_by_position: bool = False,
) -> Study:
    values = check_table(X, log_transform=log_transform)
    if y is None:
        raise ValueError(
            "The test requires y to be passed, but the target y is None. Pass each sample's group."
        )
    rows = Rows(X, values.shape, ambiguous_by_position)
    classes, labels = check_groups(y, rows, values)
    if len(classes) < 2:
        raise ValueError(
            f"y has only one group ({first_few(classes)}), and one class cannot be compared with "
            "itself. Pass samples from at least two groups."
        )
    check_n_groups(len(labels), len(classes))
    warn_of_odd_groups(y, classes, labels)
    rows.check_same_order(y=y, strata=strata, clusters=clusters)
    if strata is not None:
        _, strata = _check_units(strata, "strata", rows, values)
    if clusters is not None:
        names, clusters = _check_units(clusters, "clusters", rows, values)
        _check_nesting(names, clusters, labels, strata)
    study = Study(X, values, classes, labels, strata, clusters, read_depths(values))
    if not study.design.can_move:
        raise ValueError(
            "No label can move: each of the strata holds one group only. If they are subjects or "
            "sites sampled several times, pass them as clusters instead."
        )
    if strata is not None:
        _warn_of_groups_never_compared(classes, labels, strata)
    return study


def _recoded(codes: NDArray | None, rows: NDArray) -> Any:
    return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]


def _check_units(
    given: Any, name: str, rows: Rows, table: sparse.csc_array
) -> tuple[NDArray, NDArray]:
    levels, codes = encode(given, name, rows)
    check_not_in_table(given, name, levels, codes, rows.X, table)
    return levels, codes


def _check_nesting(
    names: NDArray, clusters: NDArray, labels: NDArray, strata: NDArray | None
) -> None:
    if mixed := _clusters_with_several(labels, clusters):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} have samples with different labels, but a "
            "cluster moves as one. If each is a subject or block seen under several "
            "conditions, pass it as strata; if IDs restart in each group, make them unique."
        )
    if strata is not None and (mixed := _clusters_with_several(strata, clusters)):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} lie across several strata, but a cluster "
            "moves within one. If IDs restart in each stratum, make them unique; otherwise "
            "leave out strata."
        )


def _clusters_with_several(codes: NDArray, clusters: NDArray) -> list[int]:
    first = np.unique(clusters, return_index=True)[1]
    return np.unique(clusters[codes != codes[first][clusters]]).tolist()


def _warn_of_groups_never_compared(classes: NDArray, labels: NDArray, strata: NDArray) -> None:
    """Labels link two groups only through a chain of shared strata."""
    membership = sparse.csr_matrix((np.ones(len(labels)), (labels, strata)))
    n_sets, set_of = connected_components(membership @ membership.T)
    if n_sets > 1:
        is_main = set_of == np.bincount(set_of).argmax()
        warn(
            "never compared",
            f"Groups {first_few(classes[~is_main])} share no stratum with "
            f"{first_few(classes[is_main])}, so they are never compared with them: the p-value "
            "says nothing about that difference, which cannot be told from one between strata.",
        )
