"""Chi-square tests of the paper's homogeneity condition, π_k(a) = π_k(s).

It says that all presence patterns a with the same count s are equally likely. ``present`` is the
matrix Y of one group, of shape (samples, features).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from .._scores.log_table import identical_rows

_SAMPLES_PER_PATTERN = 5  # the usual rule for the cells of a chi-square test


def suits_pearson(n_features: int, labels: NDArray) -> bool:
    """Tell whether every group is large against the 2^p patterns."""
    smallest_group = int(np.bincount(labels).min())
    return smallest_group >= _SAMPLES_PER_PATTERN * 2**n_features


def cochran(present: sparse.csr_array) -> tuple[float, int]:
    """Compute Cochran's Q for one group, and its degrees of freedom.

    Q = p(p − 1) Σⱼ (tⱼ − mean t)² / Σᵢ sᵢ(p − sᵢ), where tⱼ samples have feature j.
    """
    p = present.shape[1]
    sample_counts = np.diff(present.indptr).astype(float)
    feature_counts = np.bincount(present.indices, minlength=p)
    within_samples = (sample_counts * (p - sample_counts)).sum()
    if within_samples == 0:  # every sample is full or empty, and had only one possible pattern
        return 0.0, 0
    between_features = np.square(feature_counts - feature_counts.mean()).sum()
    statistic = p * (p - 1) * between_features / within_samples
    return float(statistic), p - 1


def pearson(present: sparse.csr_array) -> tuple[float, int]:
    """Compute Pearson's statistic on the whole patterns of one group, and its degrees of freedom.

    The samples with the count s are expected to spread evenly over the C(p, s) patterns.
    """
    n_samples, p = present.shape
    sample_counts = np.diff(present.indptr)
    rows_by_pattern = identical_rows(present.toarray())
    observed = np.array([len(rows) for rows in rows_by_pattern])
    pattern_counts = sample_counts[[rows[0] for rows in rows_by_pattern]]
    expected = np.bincount(sample_counts)[pattern_counts] / comb(p, pattern_counts)
    # Σ (o − e)²/e = Σ o²/e − n, to which patterns that never occur add nothing.
    statistic = float((observed**2 / expected).sum() - n_samples)
    df = sum(comb(p, int(count), exact=True) - 1 for count in np.unique(sample_counts))
    return max(statistic, 0.0), df
