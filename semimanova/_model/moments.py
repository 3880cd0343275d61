"""The estimators of the Gaussian part: the group means μ̂, and the covariance Σ̂^λ = S + Λ.

S = RᵀR ⊘ YᵀY is the pairwise covariance, where R holds the residuals and ⊘ divides entry by entry.
``present`` is Y. ``centered`` is the logs X̃ less their pooled means μ̂₀, and 0 where absent. Both
have the shape (samples, features).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable, identical_rows, memberships

_Self = TypeVar("_Self", bound="KeptFeatures")
Patterns = list[tuple[NDArray, NDArray]]  # each pattern's rows, and its columns V


def sample_patterns(present: NDArray, fewest: int = 1) -> Patterns:
    """List the rows and the columns of each non-empty V that ``fewest`` samples or more have."""
    patterns = []
    for rows in identical_rows(present):
        if len(rows) < fewest:
            continue
        (columns,) = present[rows[0]].nonzero()
        if len(columns):
            patterns.append((np.array(rows), columns))
    return patterns


def group_means(centered: NDArray, present: NDArray, labellings: NDArray) -> NDArray:
    """Compute the group means μ̂_jk = Σᵢ X̃_ijk Y_ijk / Σᵢ Y_ijk, less the pooled means.

    The result is (labellings, groups, features). A group that lacks a feature gets 0, which stands
    for the pooled mean.
    """
    members = memberships(labellings)
    return (members @ centered) / np.maximum(members @ present, 1)


def group_residuals(centered: NDArray, present: NDArray, labellings: NDArray) -> NDArray:
    """Compute the residuals R = (X̃ − μ̂_k) ∘ Y, of shape (labellings, samples, features)."""
    means = group_means(centered, present, labellings)
    each_labelling = np.arange(len(labellings))[:, None]
    return (centered - means[each_labelling, labellings]) * present


@dataclass(frozen=True)
class Moments:
    """R and S for a batch of labellings, in units that make the penalty a multiple of I.

    With the penalty's target T, a diagonal matrix, Σ = S + λT = √T (``covariance`` + λI) √T.
    """

    residuals: NDArray  # (labellings, samples, features)
    covariance: NDArray  # (labellings, features, features)
    target: NDArray | None  # the diagonal of T, (labellings, features); None for the identity
    pooled_trace: NDArray  # the trace of ``covariance`` without groups: its scale, never 0


@dataclass(frozen=True)
class KeptFeatures:
    """The part of the Gaussian model that does not depend on the labels."""

    support: NDArray  # marks the p* kept features among all p
    centered: NDArray  # (samples, kept features)
    present: NDArray  # (samples, kept features), as floats
    noise_variances: NDArray  # (kept features,), the variance that rounding alone can give

    @classmethod
    def of(cls: type[_Self], table: LogTable, support: NDArray) -> _Self:
        return cls(
            support=support,
            centered=table.centered(support),
            present=table.present[:, support].astype(float),
            noise_variances=table.noise_variances[support],
        )

    @cached_property
    def n_kept(self) -> int:
        return int(np.count_nonzero(self.support))

    @cached_property
    def patterns(self) -> Patterns:
        return sample_patterns(self.present > 0)

    @cached_property
    def pair_counts(self) -> NDArray:
        """YᵀY counts the samples that have both of two features, (features, features)."""
        return self.present.T @ self.present

    @cached_property
    def _pooled_variances(self) -> NDArray:
        return np.square(self.centered).sum(axis=0) / self.pair_counts.diagonal()

    def moments(self, labellings: NDArray, penalty_target: str) -> Moments:
        """Compute the residuals R and the covariance S = RᵀR ⊘ YᵀY of each labelling."""
        residuals = group_residuals(self.centered, self.present, labellings)
        pooled_variances = self._pooled_variances[None].repeat(len(labellings), axis=0)
        target = None
        if penalty_target == "variance":
            within_variances = np.square(residuals).sum(axis=1) / self.pair_counts.diagonal()
            # No multiple of a zero variance would make Σ positive definite.
            varies = within_variances > self.noise_variances
            target = np.where(varies, within_variances, pooled_variances)
            residuals /= np.sqrt(target)[:, None, :]
            pooled_variances = pooled_variances / target
        # The copy keeps NumPy from its symmetric product, whose mirroring is slow on wide data.
        covariance = residuals.transpose(0, 2, 1).copy() @ residuals
        covariance /= self.pair_counts
        return Moments(residuals, covariance, target, pooled_variances.sum(axis=1))

    def natural_moments(
        self, labels: NDArray, penalty_target: str
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Compute S, R and the diagonal of the target T for one labelling, in the units of logs.

        Their shapes are (features, features), (samples, features) and (features,).
        """
        moments = self.moments(labels[None], penalty_target)
        covariance = moments.covariance[0]
        residuals = moments.residuals[0]
        if moments.target is None:
            return covariance, residuals, np.ones(self.n_kept)
        target = moments.target[0]
        scale = np.sqrt(target)
        covariance *= np.outer(scale, scale)
        return covariance, residuals * scale, target


def add_penalty(covariance: NDArray, ridge: NDArray) -> None:
    """Turn S (features, features) into the regularized estimator Σ̂^λ = S + Λ, in place.

    ``ridge`` (features,) is the diagonal of Λ: the penalty λ times its target.
    """
    covariance[np.diag_indices(len(covariance))] += ridge
