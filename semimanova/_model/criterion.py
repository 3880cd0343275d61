"""What a penalty is chosen by: the information criterion, or held-out folds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable

Splits = Iterable[tuple[NDArray, NDArray]]


def information_criterion(deviance: Any, weight: Any, complexity: Any) -> Any:
    """M = −2ℓ + w Σᵢ tr Σ_V(i)⁻¹."""
    return deviance + weight * complexity


def paper_weight(n_samples: int, n_kept: int) -> float:
    return np.log(n_samples) + np.log(n_kept) / 2


def log_n_weight(n_samples: int, n_kept: int) -> float:
    return np.log(n_samples)


def stratified_folds(table: LogTable, labels: NDArray, n_folds: int) -> Splits:
    """Deal each group's samples over the folds in turn, so that groups of any size work.

    Samples and groups are ordered by their data. Folds that followed the order of the rows or
    the groups' names would single out the observed labels, and the test would not be exact.
    """
    if len(labels) < 2:
        raise ValueError('Cross-validation needs more than 1 sample. Use criterion="information".')
    centered = table.centered()
    spread = np.round(np.square(centered).sum(axis=1), 8)
    keys = np.vstack([np.round(centered, 8).T, table.present.T, spread, table.sample_counts])
    order = np.lexsort(keys)
    # Identical samples share a rank, so that groups are ordered by their contents alone.
    ranks = np.cumsum(np.append(0, np.diff(keys[:, order]).any(axis=0)))
    groups = [labels[order] == group for group in np.unique(labels)]
    order = np.concatenate([order[g] for g in sorted(groups, key=lambda g: ranks[g].tolist())])
    folds = np.empty_like(order)
    folds[order] = np.arange(len(order)) % n_folds
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]
