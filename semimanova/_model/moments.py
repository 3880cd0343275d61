"""Group means, residuals and the pairwise covariance S = RᵀR ⊘ YᵀY of the kept features."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable, identical_rows, memberships

_Self = TypeVar("_Self", bound="KeptFeatures")
Patterns = list[tuple[NDArray, NDArray]]


def group_means(centered: NDArray, present: NDArray, labellings: NDArray) -> NDArray:
    """Means of present entries, (labellings, groups, features); 0, the pooled mean, if none."""
    members = memberships(labellings)
    return (members @ centered) / np.maximum(members @ present, 1)


def group_residuals(centered: NDArray, present: NDArray, labellings: NDArray) -> NDArray:
    """R, of shape (labellings, samples, features), with 0 where absent."""
    means = group_means(centered, present, labellings)
    return (centered - means[np.arange(len(labellings))[:, None], labellings]) * present


@dataclass(frozen=True)
class Moments:
    """What a batch of labellings gives, in units that make the penalty a multiple of I.

    With the penalty's target T, Σ = S + λT = √T (``covariance`` + λI) √T.
    """

    residuals: NDArray
    covariance: NDArray
    target: NDArray | None  # the diagonal of T for each labelling; None for the identity
    pooled_trace: NDArray  # the trace of ``covariance`` without groups: its scale, never 0


@dataclass(frozen=True)
class KeptFeatures:
    """The part of the Gaussian model that does not depend on the labels."""

    support: NDArray
    centered: NDArray
    present: NDArray
    noise_variances: NDArray

    @classmethod
    def of(cls: type[_Self], table: LogTable, support: NDArray) -> _Self:
        return cls(
            support,
            table.centered(support),
            table.present[:, support].astype(float),
            table.noise_variances[support],
        )

    @cached_property
    def n_kept(self) -> int:
        return int(np.count_nonzero(self.support))

    @cached_property
    def pair_counts(self) -> NDArray:
        return self.present.T @ self.present

    @cached_property
    def _variances(self) -> NDArray:
        return np.square(self.centered).sum(axis=0) / self.pair_counts.diagonal()

    def moments(self, labellings: NDArray, penalty_target: str) -> Moments:
        residuals = group_residuals(self.centered, self.present, labellings)
        pooled, target = self._variances[None].repeat(len(labellings), axis=0), None
        if penalty_target == "variance":
            within = np.square(residuals).sum(axis=1) / self.pair_counts.diagonal()
            # No multiple of a zero variance would make Σ positive definite.
            target = np.where(within > self.noise_variances, within, pooled)
            residuals /= np.sqrt(target)[:, None, :]
            pooled = pooled / target
        # The copy keeps NumPy from its symmetric product, whose mirroring is slow on wide data.
        covariance = residuals.transpose(0, 2, 1).copy() @ residuals
        covariance /= self.pair_counts
        return Moments(residuals, covariance, target, pooled.sum(axis=1))

    def natural_moments(
        self, labels: NDArray, penalty_target: str
    ) -> tuple[NDArray, NDArray, NDArray]:
        """S, R and the diagonal of the penalty's target for one labelling, on the log scale."""
        moments = self.moments(labels[None], penalty_target)
        covariance, residuals = moments.covariance[0], moments.residuals[0]
        if moments.target is None:
            return covariance, residuals, np.ones(self.n_kept)
        scale = np.sqrt(moments.target[0])
        covariance *= np.outer(scale, scale)
        return covariance, residuals * scale, moments.target[0]

    @cached_property
    def patterns(self) -> Patterns:
        return sample_patterns(self.present > 0)


def sample_patterns(present: NDArray, fewest: int = 1) -> Patterns:
    """Each non-empty V that ``fewest`` samples or more have: those samples, and V."""
    shared = (rows for rows in identical_rows(present) if len(rows) >= fewest)
    patterns = [(np.array(rows), present[rows[0]].nonzero()[0]) for rows in shared]
    return [(rows, columns) for rows, columns in patterns if len(columns)]
