"""What a count is expected to become if each of its reads is kept with some chance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Above this mean a series gives the expected log to five digits. Up to it, outcomes are added up as
# far as the second number, beyond which they have a chance of under one in a billion.
_LARGE_MEAN, _LARGEST_OUTCOME = 30, 70
_ALL_BUT = 1e-9  # a chance of exactly 1 would divide by 0 in the binomial recurrence


class Thinned(NamedTuple):
    """For K reads that are left, an entry for each count."""

    log: NDArray  # the mean of log(1 + K)
    log_variance: NDArray
    presence: NDArray  # the chance that K > 0


def thin(counts: NDArray, rows: NDArray, kept_by_row: NDArray) -> Thinned:
    """K is binomial, with the chance ``kept_by_row[rows]`` for each read."""
    kept_by_row = np.minimum(kept_by_row, 1 - _ALL_BUT)
    kept = kept_by_row[rows]
    log, variance = _by_series(counts * kept, kept)
    # A row has few distinct small counts, so each is worked out once.
    is_small, n_rows = counts * kept <= _LARGE_MEAN, len(kept_by_row)
    keys = counts[is_small].astype(np.int64) * n_rows + rows[is_small]
    distinct = np.unique(keys)
    places = np.searchsorted(distinct, keys)
    exact = _by_sum(distinct // n_rows, kept_by_row[distinct % n_rows])
    log[is_small], variance[is_small] = (moment[places] for moment in exact)
    return Thinned(log, variance, -np.expm1(counts * np.log1p(-kept_by_row)[rows]))


def _by_series(means: NDArray, kept: NDArray) -> tuple[NDArray, NDArray]:
    """Taylor's series of log(1 + K) about the mean of K."""
    centre = 1 + means
    second = means * (1 - kept) / np.square(centre)
    third = second * (1 - 2 * kept) / centre
    log = np.log(centre) - second / 2 + third / 3 - 0.75 * np.square(second)
    return log, second - third + 2.5 * np.square(second)


def _by_sum(counts: NDArray, kept: NDArray) -> tuple[NDArray, NDArray]:
    chance, odds = np.exp(counts * np.log1p(-kept)), kept / (1 - kept)
    mean, mean_square = np.zeros((2, len(counts)))
    for outcome in range(1, _LARGEST_OUTCOME + 1):
        chance *= (counts - outcome + 1) * odds / outcome
        mean += chance * np.log1p(outcome)
        mean_square += chance * np.log1p(outcome) ** 2
    return mean, (mean_square - np.square(mean)).clip(0)
