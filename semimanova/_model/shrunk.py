"""A sibling of the paper's model that keeps every feature. It is not in the paper.

Each feature is present with a probability of its own. The present logs are normal, with the
covariance D^½ (I + WWᵀ) D^½, in which D is diagonal and W has at most one column for each sample.
Groups differ in the probabilities and the means, and both are shrunk toward those of all samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.sparse.linalg import svds
from scipy.special import chdtri

from .._base.numerics import reciprocal
from .._scores.log_table import PRIOR_DF, LogTable
from .criterion import Splits

# A group's estimate is shrunk as if it had so many more samples with the pooled value.
PRESENCE_WEIGHT = 8
MEAN_WEIGHT = 4
_CONFIDENCE = 0.9999  # of the upper limit of a feature's variance
MAX_RANK = 200  # each sample costs a factorization of this size
_MOST_DENSE_CELLS = 4 * 10**6  # of W; up to this size it is faster dense

Loadings: TypeAlias = NDArray | sparse.csr_array


class Pattern(NamedTuple):
    """Some rows, and the features that they have or, if those are fewer, the ones they lack."""

    rows: list[int]
    features: NDArray
    lists_absent: bool


class Rows:
    """A table's present values, with what does not depend on the labels worked out once."""

    def __init__(self, log_table: LogTable) -> None:
        self.log_table = log_table
        self.samples = log_table.values.indices  # (entries,)
        self.features = log_table.per_entry(np.arange(log_table.n_features))  # (entries,)
        self.logs = log_table.entry_logs()

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The sets of rows that have the same features present."""
        by_row = self.log_table.values.tocsr()
        n_features = self.log_table.n_features
        found: dict[bytes, Pattern] = {}
        for row, features in enumerate(np.split(by_row.indices, by_row.indptr[1:-1])):
            key = features.tobytes()
            if key not in found:
                lists_absent = 2 * len(features) > n_features
                if lists_absent:
                    features = np.delete(np.arange(n_features), features)
                found[key] = Pattern([], features, lists_absent)
            found[key].rows.append(row)
        return list(found.values())

    @cached_property
    def indicators(self) -> sparse.csc_array:
        return self.log_table.indicators()

    @cached_property
    def prior_variances(self) -> NDArray:
        """What each feature's variance is shrunk toward, as (features,).

        It is the median variance of the features that vary. A feature whose own values rule that
        out gets the largest variance that they allow, so that a precise feature stays precise.
        """
        log_table = self.log_table
        varies = log_table.varies
        if not varies.any():
            return np.ones(log_table.n_features)
        df = log_table.degrees_of_freedom[varies]
        squares = log_table.sums_of_squares[varies]
        # A variance with fewer degrees of freedom is mostly far too small.
        is_used = df >= min(PRIOR_DF, df.max())
        typical = np.median((squares / df)[is_used])
        priors = np.full(log_table.n_features, typical)
        distinct_df, places = np.unique(df, return_inverse=True)
        upper_limits = squares / chdtri(distinct_df, _CONFIDENCE)[places]
        priors[varies] = np.minimum(typical, upper_limits)
        return priors


@dataclass(frozen=True)
class Covariance:
    """D and W. A feature's variance is its entry of D, times 1 + the squares in its row of W."""

    diagonal: NDArray  # (features,)
    loadings: Loadings  # (features, rank)

    def deviances(self, rows: Rows, residuals: Sequence[NDArray]) -> NDArray:
        """Compute −2 log density, as (sets, samples), for some sets of residuals, each (entries,).

        With e a row's residuals over D^½, and W cut to its present features, Woodbury's identity
        gives log det D + log det M + eᵀe − (Wᵀe)ᵀM⁻¹(Wᵀe), where M = I + WᵀW.
        """
        log_table = rows.log_table
        scales = log_table.per_entry(self.diagonal**-0.5)
        constants = log_table.per_entry(np.log(2 * np.pi * self.diagonal))
        deviances = np.empty((len(residuals), log_table.n_samples))
        products = np.empty((log_table.n_samples, len(residuals), self.loadings.shape[1]))
        for place, of_set in enumerate(residuals):
            scaled = of_set * scales
            terms = constants + np.square(scaled)
            deviances[place] = np.bincount(rows.samples, terms, log_table.n_samples)
            products[:, place] = _dense(log_table.matrix(scaled) @ self.loadings)

        identity = np.eye(self.loadings.shape[1])
        with_all_features = identity + _dense(self.loadings.T @ self.loadings)
        for members, features, lists_absent in rows.patterns:
            listed = _dense(self.loadings[features])
            gram = listed.T @ listed
            M = with_all_features - gram if lists_absent else identity + gram
            factor, _ = dpotrf(M, lower=True)
            solved, _ = dtrtrs(factor, products[members].reshape(-1, len(identity)).T, lower=True)
            explained = np.square(solved).sum(axis=0).reshape(len(members), -1)
            deviances[:, members] += 2 * np.log(factor.diagonal()).sum() - explained.T
        return deviances

    def draw(self, n_samples: int, rng: np.random.Generator) -> NDArray:
        """Draw residuals with this covariance, as (samples, features)."""
        n_features, rank = self.loadings.shape
        shared = self.loadings @ rng.standard_normal((rank, n_samples))
        return np.sqrt(self.diagonal) * (shared.T + rng.standard_normal((n_samples, n_features)))


@dataclass(frozen=True)
class Estimates:
    """All that does not depend on the penalty. The last row of each table is for all samples."""

    prevalences: NDArray  # (groups + 1, features)
    means: NDArray  # (groups + 1, features)
    variances: NDArray  # (features,)
    correlations: Loadings  # C, (features, rank): CCᵀ holds the correlations before the penalty

    @classmethod
    def of(cls, rows: Rows, labels: NDArray, n_groups: int) -> "Estimates":
        """Estimate the model from ``labels``, (samples,). A group may have no sample."""
        log_table = rows.log_table
        n_samples, n_features = log_table.values.shape
        cells = labels[rows.samples] * n_features + rows.features
        shape = n_groups, n_features
        counts = np.bincount(cells, minlength=n_groups * n_features).reshape(shape)
        sums = np.bincount(cells, log_table.deviations, n_groups * n_features).reshape(shape)

        sizes = np.bincount(labels, minlength=n_groups)[:, None]
        observed = log_table.feature_counts / n_samples
        shares = np.vstack(
            [(counts + PRESENCE_WEIGHT * observed) / (sizes + PRESENCE_WEIGHT), observed]
        )
        # One more sample, with the table's own share of zeros, keeps each away from 0 and 1.
        overall = (log_table.values.nnz + 0.5) / (n_samples * n_features + 1)
        prevalences = (n_samples * shares + overall) / (n_samples + 1)

        shifts = sums / (counts + MEAN_WEIGHT)
        residuals = log_table.deviations - shifts.ravel()[cells]
        squares = log_table.sum_by_feature(np.square(residuals))
        df = log_table.degrees_of_freedom
        variances = (squares + PRIOR_DF * rows.prior_variances) / (df + PRIOR_DF)

        # A feature that was never seen may be like any other.
        occurs = log_table.feature_counts > 0
        seen_means = log_table.means[occurs] if occurs.any() else np.zeros(1)
        means = np.where(occurs, log_table.means, seen_means.mean())
        variances[~occurs] += seen_means.var()

        scales = np.sqrt(log_table.feature_counts * reciprocal(squares) / n_samples)
        standardized = log_table.matrix(residuals * log_table.per_entry(scales))
        return cls(
            prevalences=prevalences,
            means=np.vstack([means + shifts, means]),
            variances=variances,
            correlations=_of_small_rank(standardized.T),
        )

    def covariance(self, penalty: float) -> Covariance:
        """Divide the correlations by 1 + ``penalty``, and keep the variances."""
        correlations = self.correlations
        shared = (correlations * correlations) @ np.ones(correlations.shape[1])
        unshared = penalty + (1 - shared).clip(0)
        loadings = _scaled_rows(correlations, unshared**-0.5)
        return Covariance(self.variances * unshared / (1 + penalty), loadings)

    def loadings(self, penalty: float) -> Loadings:
        """Return D^½ W, whose rows' products are the covariances of different features."""
        return _scaled_rows(self.correlations, np.sqrt(self.variances / (1 + penalty)))

    def presence_log_likelihoods(self, rows: Rows, groups: Sequence[NDArray]) -> NDArray:
        """Compute (sets, samples), for some sets of ``groups``, each (samples,). -1 is pooled."""
        log_absent = np.log1p(-self.prevalences)
        log_odds = np.log(self.prevalences) - log_absent
        by_group = rows.indicators @ log_odds.T + log_absent.sum(axis=1)
        return np.take_along_axis(by_group.T, np.array(groups), axis=0)

    def magnitude_log_likelihoods(
        self, rows: Rows, groups: Sequence[NDArray], penalty: float
    ) -> NDArray:
        """Compute the same for the logs of the present values."""
        residuals = [rows.logs - self.means[codes[rows.samples], rows.features] for codes in groups]
        return -self.covariance(penalty).deviances(rows, residuals) / 2

    def log_likelihoods(self, rows: Rows, groups: Sequence[NDArray], penalty: float) -> NDArray:
        presence = self.presence_log_likelihoods(rows, groups)
        return presence + self.magnitude_log_likelihoods(rows, groups, penalty)

    def training_log_likelihood(
        self, rows: Rows, labels: NDArray, penalty: float
    ) -> tuple[float, float]:
        """Add up the log-likelihood of all rows, for presence and for magnitude."""
        presence = self.presence_log_likelihoods(rows, [labels]).sum()
        magnitude = self.magnitude_log_likelihoods(rows, [labels], penalty).sum()
        return float(presence), float(magnitude)


def held_out_losses(
    log_table: LogTable, labels: NDArray, splits: Splits, penalties: NDArray
) -> NDArray:
    """Compute minus the mean held-out log-likelihood, averaged over the folds, as (penalties,)."""
    losses = []
    for train, test in splits:
        estimates = Estimates.of(Rows(log_table.take(train)), labels[train], labels.max() + 1)
        rows = Rows(log_table.take(test))
        scores = [estimates.log_likelihoods(rows, [labels[test]], penalty) for penalty in penalties]
        losses.append(-np.mean(scores, axis=(1, 2)))
    return np.mean(losses, axis=0)


def _of_small_rank(factor: sparse.csr_array) -> Loadings:
    """Return C with at most ``MAX_RANK`` columns, given any factor, (features, samples).

    CCᵀ stays the same unless both sides are longer than that. It then keeps its main directions.
    """
    n_features, n_samples = factor.shape
    if min(n_features, n_samples) > MAX_RANK:
        if not factor.data.any():
            return np.zeros((n_features, 1))
        directions, lengths, _ = svds(factor, MAX_RANK, random_state=0)
        return np.ascontiguousarray(directions * lengths)
    if n_features < n_samples:
        triangle = np.linalg.qr(factor.T.toarray(), mode="r")
        return np.ascontiguousarray(np.transpose(triangle))
    return factor.toarray(order="C") if n_features * n_samples <= _MOST_DENSE_CELLS else factor


def _scaled_rows(matrix: Loadings, scales: NDArray) -> Loadings:
    scaled = matrix * scales[:, None]
    return sparse.csr_array(scaled) if sparse.issparse(matrix) else scaled


def _dense(array: Loadings) -> NDArray:
    return array if isinstance(array, np.ndarray) else array.toarray()
