"""The grouped model against the null model: D = 2(ℓ − ℓ₀), and its degrees of freedom."""

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable, memberships
from .feature_filter import uses_labels
from .presence import presence_log_likelihood

COMPONENTS = ("presence", "magnitude")


def statistic_columns(table: LogTable, labellings: NDArray, gaussian_gains: NDArray) -> NDArray:
    """D, its presence part and its magnitude part, given ℓ − ℓ₀ of the Gaussian part."""
    presence = 2 * presence_gains(table, labellings)
    return np.column_stack([presence + 2 * gaussian_gains, presence, 2 * gaussian_gains])


def presence_gains(table: LogTable, labellings: NDArray) -> NDArray:
    grouped = presence_log_likelihood(table.sample_counts, table.n_features, labellings)
    null = presence_log_likelihood(table.sample_counts, table.n_features, 0 * labellings[:1])
    return grouped - null


def null_filter(grouped_filter: str | NDArray, support: NDArray) -> str | NDArray:
    """The filter that gives the null model the grouped model's features."""
    return support if uses_labels(grouped_filter) else grouped_filter


def degrees_of_freedom(table: LogTable, labels: NDArray, support: NDArray) -> tuple[int, int]:
    """The parameters that groups add and the data can identify: for presence, and for means."""
    n_counts = len(np.unique(table.sample_counts))
    groups_present = (memberships(labels[None])[0] @ table.present[:, support] > 0).sum(axis=0)
    return int(labels.max() * (n_counts - 1)), int((groups_present - 1).sum())
