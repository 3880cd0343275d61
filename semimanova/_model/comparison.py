"""The grouped model against the null model: D = 2(ℓ − ℓ₀), and its degrees of freedom."""

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable, memberships
from .feature_filter import uses_labels
from .presence import presence_log_likelihood

COMPONENTS = ("presence", "magnitude")


def statistic_columns(table: LogTable, labellings: NDArray, gaussian_gains: NDArray) -> NDArray:
    """Compute the likelihood ratio statistic D = 2(ℓ − ℓ₀) of each labelling.

    ``gaussian_gains`` (labellings,) is the Gaussian part of ℓ − ℓ₀. The result (labellings, 3)
    holds D, its presence part and its magnitude part. The paper's equation has the opposite sign,
    but its results have this one: a large D is evidence against the null hypothesis.
    """
    presence = 2 * presence_gains(table, labellings)
    magnitude = 2 * gaussian_gains
    return np.column_stack([presence + magnitude, presence, magnitude])


def presence_gains(table: LogTable, labellings: NDArray) -> NDArray:
    """Compute the presence part of ℓ − ℓ₀, of shape (labellings,)."""
    one_group = np.zeros_like(labellings[:1])
    grouped = presence_log_likelihood(table.sample_counts, table.n_features, labellings)
    null = presence_log_likelihood(table.sample_counts, table.n_features, one_group)
    return grouped - null


def null_filter(grouped_filter: str | NDArray, support: NDArray) -> str | NDArray:
    """Return the filter that gives the null model the grouped model's features, ``support``."""
    return support if uses_labels(grouped_filter) else grouped_filter


def degrees_of_freedom(table: LogTable, labels: NDArray, support: NDArray) -> tuple[int, int]:
    """Count the parameters that groups add and the data can identify, for presence and for means.

    For presence that is (K − 1)(the number of distinct counts − 1). For the means, each kept
    feature adds one less than the number of groups in which it is present.
    """
    n_distinct_counts = len(np.unique(table.sample_counts))
    presence_df = labels.max() * (n_distinct_counts - 1)

    members = memberships(labels[None])[0]
    occurs_in_group = members @ table.present[:, support] > 0
    magnitude_df = (occurs_in_group.sum(axis=0) - 1).sum()
    return int(presence_df), int(magnitude_df)
