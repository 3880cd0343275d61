"""Present logs in units of their feature's spread, and each sample's summary of them."""

import numpy as np
from numpy.typing import NDArray

from .between_groups import reciprocal
from .log_table import LogTable

PRIOR_DF = 4  # the pooled variance counts for as much as five samples of a feature's own


def shrunk_precisions(table: LogTable) -> NDArray:
    """One over each feature's variance, once shrunk toward the pooled one; 0 if it is constant."""
    df = table.degrees_of_freedom * table.varies
    pooled = table.sums_of_squares.sum() / max(df.sum(), 1)
    shrunk = (table.sums_of_squares + PRIOR_DF * pooled) / (df + PRIOR_DF)
    return reciprocal(shrunk * table.varies)


def standardized_logs(table: LogTable) -> NDArray:
    """One value for each present entry."""
    return table.deviations * table.per_entry(np.sqrt(shrunk_precisions(table)))


def row_levels(table: LogTable, entries: NDArray) -> NDArray:
    """Each sample's sum of ``entries``, over the root of their number."""
    # Entries of a constant feature have no residual, and would only dilute the level.
    n_residuals = table.indicators(table.is_compared) @ table.varies.astype(float)
    return table.matrix(entries) @ np.ones(table.n_features) / np.sqrt(np.maximum(n_residuals, 1))
