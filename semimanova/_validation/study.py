"""A table, its groups and its design, checked together."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._permutation.design import Design
from .._warnings import warn
from .columns import check_not_in_table
from .labels import check_groups, encode, is_default_index
from .messages import first_few, sample_ids
from .table import check_table


@dataclass(frozen=True)
class Study:
    values: sparse.csc_array
    classes: NDArray
    strata: NDArray | None
    clusters: NDArray | None
    design: Design


def check_study(X: Any, y: Any, strata: Any, clusters: Any, *, log_transform: bool) -> Study:
    values = check_table(X, log_transform=log_transform)
    if y is None:
        raise ValueError(
            "The test requires y to be passed, but the target y is None. Pass each sample's group."
        )
    classes, labels = check_groups(y, X, values)
    if len(classes) < 2:
        raise ValueError(
            f"y has only one group ({first_few(classes)}), and one class cannot be compared with "
            "itself. Pass samples from at least two groups."
        )
    if 2 * np.count_nonzero(np.bincount(labels) == 1) > len(labels):
        warn(
            f"Most samples are alone in their group ({len(classes)} groups for {len(labels)} "
            "samples). If y is a measurement or an ID, pass the groups instead."
        )
    _check_same_order(X, y=y, strata=strata, clusters=clusters)
    if strata is not None:
        _, strata = _check_units(strata, "strata", X, values)
    if clusters is not None:
        names, clusters = _check_units(clusters, "clusters", X, values)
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
    design = Design(labels, strata, clusters)
    if design.n_assignments == 1:
        raise ValueError(
            "No label can move: each of the strata holds one group only. If they are subjects or "
            "sites sampled several times, pass them as clusters instead."
        )
    return Study(values, classes, strata, clusters, design)


def _check_units(given: Any, name: str, X: Any, table: sparse.csc_array) -> tuple[NDArray, NDArray]:
    levels, codes = encode(given, name, X, table.shape)
    check_not_in_table(given, name, levels, codes, X, table)
    return levels, codes


def _clusters_with_several(codes: NDArray, clusters: NDArray) -> list[int]:
    pairs = np.unique(np.column_stack([clusters, codes]), axis=0)
    return np.flatnonzero(np.bincount(pairs[:, 0]) > 1).tolist()


def _check_same_order(X: Any, **columns: Any) -> None:
    """Where ``X`` has no IDs to align with, labels that carry IDs must agree in order."""
    rows = sample_ids(X)
    if rows is not None and not is_default_index(rows):
        return
    positional = [
        (name, ids)
        for name, column in columns.items()
        if (ids := sample_ids(column)) is not None and (rows is None or set(ids) != set(rows))
    ]
    for (first, first_ids), (second, ids) in combinations(positional, 2):
        both_named = not (is_default_index(first_ids) or is_default_index(ids))
        if not ids.equals(first_ids) and (both_named or set(ids) == set(first_ids)):
            differing = [a for a, b in zip(ids, first_ids, strict=False) if a != b]
            raise ValueError(
                f"{first} and {second} list different samples, or in different orders "
                f"({first_few(differing)}), and X has no IDs to align them with. Put both in the "
                "order of the rows of X."
            )
