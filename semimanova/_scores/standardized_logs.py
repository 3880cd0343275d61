"""Present logs in units of their feature's spread, and each sample's summary of them."""

import numpy as np
from numpy.typing import NDArray

from .between_groups import reciprocal
from .log_table import LogTable

PRIOR_DF = 4  # the pooled variance counts for as much as five samples of the feature


def shrunk_precisions(table: LogTable) -> NDArray:
    """Compute 1 / variance of each feature's logs, shrunk toward the pooled one, as (features,).

    A constant feature gets 0.
    """
    df = table.degrees_of_freedom * table.varies
    pooled_variance = table.sums_of_squares.sum() / max(df.sum(), 1)
    shrunk_variances = (table.sums_of_squares + PRIOR_DF * pooled_variance) / (df + PRIOR_DF)
    return reciprocal(shrunk_variances * table.varies)


def standardized_logs(table: LogTable) -> NDArray:
    """Compute E as (entries,): each deviation over its feature's shrunk standard deviation."""
    scales = np.sqrt(shrunk_precisions(table))
    return table.deviations * table.per_entry(scales)


def row_levels(table: LogTable, entries: NDArray) -> NDArray:
    """Divide each sample's sum of ``entries`` by the root of their number, as (samples,)."""
    # Entries of a constant feature have no residual, and would only dilute the level.
    n_residuals = table.indicators(table.is_compared) @ table.varies.astype(float)
    sums = table.matrix(entries) @ np.ones(table.n_features)
    return sums / np.sqrt(np.maximum(n_residuals, 1))
