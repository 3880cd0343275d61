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
    """Whether these sums can stand in for the regressions, and save time."""
    return projection.is_centering and n_contrasts >= FEWEST_CONTRASTS


class GroupSums(NamedTuple):
    """Of a block of features, as (features, labellings, groups)."""

    features: slice
    counts: NDArray  # of the present values, or their weights
    sums: NDArray  # of their logs


class OneWay:
    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self._present = FeatureRows(scores.table.indicators())

    @classmethod
    def if_faster(cls, scores: Scores, n_contrasts: int) -> "OneWay | None":
        return cls(scores) if is_faster(scores.projection, n_contrasts) else None

    def group_sums(self, labellings: NDArray) -> Iterator[GroupSums]:
        members = memberships(labellings)
        shape = members.shape[:2]
        columns = members.reshape(-1, members.shape[2]).T
        n_samples, n_columns = columns.shape
        for block in blocks(
            self._scores.n_features, CELLS_AT_ONCE // 4 // max(n_columns, n_samples)
        ):
            counts = self._present.of(block, n_columns) @ columns
            sums = self._scores.deviations.of(block, n_columns) @ columns
            yield GroupSums(block, counts.reshape(-1, *shape), sums.reshape(-1, *shape))


def group_rows(Q: NDArray, labellings: NDArray) -> tuple[NDArray, NDArray]:
    """The groups' sizes, as (labellings, groups), and their rows of Q, with an axis more."""
    members = memberships(labellings)
    sizes = members.sum(axis=2)
    return sizes, members @ Q.transpose(1, 0, 2) / sizes[:, :, None]


def between(counts: NDArray, sums: NDArray) -> NDArray:
    """Σ s² / c − (Σ s)² / Σ c, over the last axis."""
    means = np.divide(sums, counts, out=np.zeros(sums.shape), where=counts > 0)
    totals = counts.sum(axis=-1)
    of_mean = np.square(sums.sum(axis=-1)) / np.where(totals > 0, totals, 1)
    return (np.einsum("...g,...g->...", sums, means) - of_mean).clip(min=0)


def information(counts: NDArray, rows: NDArray) -> NDArray:
    """The trace of QᵀQ, centred among the samples that have a feature: (features, labellings)."""
    squares = np.einsum("fbg,bg->fb", counts, np.square(rows).sum(axis=2))
    sums = counts.transpose(1, 0, 2) @ rows
    totals = counts.sum(axis=2)
    return squares - np.square(sums).sum(axis=2).T / np.where(totals > 0, totals, 1)
