"""Chi-square statistics for: given its count, every presence pattern is equally likely."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from .._scores.log_table import identical_rows

_SAMPLES_PER_PATTERN = 5  # the usual rule for the cells of a chi-square test


def suits_pearson(n_features: int, labels: NDArray) -> bool:
    """Whether every group is large against the 2^p patterns."""
    return int(np.bincount(labels).min()) >= _SAMPLES_PER_PATTERN * 2**n_features


def cochran(present: sparse.csr_array) -> tuple[float, int]:
    """Cochran's Q for one group, and its degrees of freedom."""
    p = present.shape[1]
    counts, totals = (
        np.diff(present.indptr).astype(float),
        np.bincount(present.indices, minlength=p),
    )
    variation = (counts * (p - counts)).sum()
    if variation == 0:  # every sample is full or empty, and had only one possible pattern
        return 0.0, 0
    return float(p * (p - 1) * np.square(totals - totals.mean()).sum() / variation), p - 1


def pearson(present: sparse.csr_array) -> tuple[float, int]:
    """Pearson's statistic on the whole patterns of one group, given how many have each count."""
    p, counts = present.shape[1], np.diff(present.indptr)
    patterns = identical_rows(present.toarray())
    observed = np.array([len(rows) for rows in patterns])
    pattern_counts = counts[[rows[0] for rows in patterns]]
    expected = np.bincount(counts)[pattern_counts] / comb(p, pattern_counts)
    df = sum(comb(p, int(count), exact=True) - 1 for count in np.unique(counts))
    # Σ (o − e)²/e = Σ o²/e − n, to which patterns that never occur add nothing.
    return max(float((observed**2 / expected).sum() - len(counts)), 0.0), df
