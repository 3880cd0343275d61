"""What a penalty is chosen by: the information criterion M, or cross-validation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable

Splits = Iterable[tuple[NDArray, NDArray]]  # each fold's training rows and held-out rows

_SORTING_DECIMALS = 8  # so that rounding noise does not decide the order of the samples


def information_criterion(deviance: Any, weight: Any, complexity: Any) -> Any:
    """Compute the information criterion M = −2ℓ + w Σᵢ tr Σ_V(i)⁻¹, for numbers or arrays.

    The deviance is −2ℓ. The model's complexity, Σᵢ tr Σ_V(i)⁻¹, is the trace of the Fisher
    information.
    """
    return deviance + weight * complexity


def paper_weight(n_samples: int, n_kept: int) -> float:
    """Compute the paper's weight of the complexity in M, w = log n + ½ log p*."""
    return np.log(n_samples) + np.log(n_kept) / 2


def log_n_weight(n_samples: int, n_kept: int) -> float:
    """Compute the weight w = log n, which ignores the number of features."""
    return np.log(n_samples)


def stratified_folds(
    log_table: LogTable, labels: NDArray, n_folds: int, *, by_all_values: bool = True
) -> Splits:
    """Deal each group's samples over the folds in turn, so that groups of any size work.

    Samples and groups are ordered by their data. Folds that followed the order of the rows or
    the groups' names would single out the observed labels, and the test would not be exact. Unless
    they are ordered ``by_all_values``, which takes a dense table, some sums of those will do.
    """
    if len(labels) < 2:
        raise ValueError('Cross-validation needs more than 1 sample. Use criterion="information".')
    if by_all_values:
        centered = log_table.centered()
        details = [np.round(centered, _SORTING_DECIMALS).T, log_table.present.T]
        squares = np.square(centered).sum(axis=1)
    else:
        weights = np.random.default_rng(0).random(log_table.n_features)
        sums = log_table.matrix(1 + log_table.deviations) @ weights
        details = [np.round(sums, _SORTING_DECIMALS)]
        squares = log_table.matrix(np.square(log_table.deviations)) @ np.ones(len(weights))
    sort_keys = np.vstack([*details, np.round(squares, _SORTING_DECIMALS), log_table.sample_counts])
    order = np.lexsort(sort_keys)

    # Identical samples share a rank, so that groups are ordered by their contents alone.
    differs_from_previous = np.diff(sort_keys[:, order]).any(axis=0)
    ranks = np.cumsum(np.append(0, differs_from_previous))
    group_masks = [labels[order] == group for group in np.unique(labels)]
    group_masks.sort(key=lambda mask: ranks[mask].tolist())

    dealing_order = np.concatenate([order[mask] for mask in group_masks])
    folds = np.empty_like(dealing_order)
    folds[dealing_order] = np.arange(len(dealing_order)) % n_folds
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]
