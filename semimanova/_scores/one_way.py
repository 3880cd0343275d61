"""Sums of squares between groups, from each group's count and sum, when only a mean is removed.

They equal those of ``Regressions``, whose work grows with the cube of the number of groups. Here it
grows linearly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .between_groups import Scores
from .feature_rows import FeatureRows
from .log_table import memberships
from .projection import Projection
from .residual_matrix import CELLS_AT_ONCE, blocks

FEWEST_CONTRASTS = 4  # with fewer, the regressions are as fast


def is_faster(projection: Projection, n_contrasts: int) -> bool:
    """Tell whether these sums can stand in for the regressions, and save time."""
    return projection.is_centering and n_contrasts >= FEWEST_CONTRASTS


class GroupSums(NamedTuple):
    """The groups' totals in a block of features, each (features, labellings, groups)."""

    features: slice
    counts: NDArray  # of the present values, or their weights
    sums: NDArray  # of their centred logs


class OneWay:
    """The source of the counts and sums for a one-way analysis of variance of each feature."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self._present = FeatureRows(scores.table.indicators())

    @classmethod
    def if_faster(cls, scores: Scores, n_contrasts: int) -> "OneWay | None":
        return cls(scores) if is_faster(scores.projection, n_contrasts) else None

    def group_sums(self, labellings: NDArray) -> Iterator[GroupSums]:
        """Yield the groups' totals in each block of features, for (labellings, samples)."""
        members = memberships(labellings)
        n_labellings, n_groups, n_samples = members.shape
        n_columns = n_labellings * n_groups
        indicators = members.reshape(n_columns, n_samples).T

        shape = (-1, n_labellings, n_groups)
        block_size = CELLS_AT_ONCE // 4 // max(n_columns, n_samples)
        for block in blocks(self._scores.n_features, block_size):
            counts = self._present.of(block, n_columns) @ indicators
            sums = self._scores.deviations.of(block, n_columns) @ indicators
            yield GroupSums(block, counts.reshape(shape), sums.reshape(shape))


def group_rows(Q: NDArray, labellings: NDArray) -> tuple[NDArray, NDArray]:
    """Find each group's size, and the row of Q that its samples share.

    Q is (samples, labellings, contrasts). The sizes are (labellings, groups), and the rows are
    (labellings, groups, contrasts).
    """
    members = memberships(labellings)
    sizes = members.sum(axis=2)
    rows = members @ Q.transpose(1, 0, 2) / sizes[:, :, None]
    return sizes, rows


def between(counts: NDArray, sums: NDArray) -> NDArray:
    """Compute the between-group sum of squares, Σ s² / c − (Σ s)² / Σ c.

    The counts c and the sums s are (..., groups), and the result is (...).
    """
    means = np.divide(sums, counts, out=np.zeros(sums.shape), where=counts > 0)
    totals = counts.sum(axis=-1)
    of_grand_mean = np.square(sums.sum(axis=-1)) / np.where(totals > 0, totals, 1)
    return (np.einsum("...g,...g->...", sums, means) - of_grand_mean).clip(min=0)


def information(counts: NDArray, rows: NDArray) -> NDArray:
    """Compute the trace of QᵀQ, with Q centred among the samples that have each feature.

    ``counts`` is (features, labellings, groups), ``rows`` is from ``group_rows``, and the result is
    (features, labellings).
    """
    squares = np.einsum("fbg,bg->fb", counts, np.square(rows).sum(axis=2))
    sums = counts.transpose(1, 0, 2) @ rows  # (labellings, features, contrasts)
    totals = counts.sum(axis=2)
    return squares - np.square(sums).sum(axis=2).T / np.where(totals > 0, totals, 1)
