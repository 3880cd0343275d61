"""The components of the tabular statistic, which all come from the new batch's sums of scores."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp

from .._scores.projection import column_squares, inverse_roots
from .._scores.residual_matrix import blocks
from .evidence import MOST_FOR_EXACT_TAILS, fisher_logs, of_deviates
from .scores import ScoreTable

# A shift in one column is the commonest fault, and `relations` mostly repeats `relation`.
TABULAR_WEIGHTS = {
    "overall": 1,
    "column": 2,
    "missing": 1,
    "rare": 1,
    "shape": 1,
    "relation": 1,
    "relations": 0.5,
}
_BY_SCORE = ["column", "missing", "rare", "shape", "relation"]
_ROWS_AT_ONCE = 4096  # so that sums in single precision stay accurate


class TabularComponents:
    """One column for each of ``TABULAR_WEIGHTS``, on about the scale of −log p.

    ``are_rows`` says that no unit is an average, so that indicators have Fisher's exact p-values.
    """

    def __init__(self, table: ScoreTable, n_new: int, *, are_rows: bool) -> None:
        self.scores, self._common, n = table.scores, table.common, len(table.numbers)
        self._n, self._n_new = n, n_new
        self._is_misfit = np.array([score.component == "relation" for score in self.scores], bool)
        means, scales, correlations = table.correlations()
        # With a ridge of 1, the mean eigenvalue, as for the omnibus profile.
        self._whitening = np.linalg.inv(np.linalg.cholesky(correlations + np.eye(len(means)))).T
        scaled = (scales[:, None] * self._whitening).astype(table.numbers.dtype)
        leverages = np.concatenate(
            [
                np.square((rows - means.astype(rows.dtype)) @ scaled).sum(axis=1)
                for rows in table.common_rows()
            ]
        )
        misfits = table.numbers[:, self._is_misfit[table.indicators.shape[1] :]]
        extra = np.column_stack([misfits.sum(axis=1), leverages / n])

        self._blocks, totals, squares = [], 0, 0
        extra_means = extra.mean(axis=0, dtype=float)
        centre = np.r_[table.numbers.mean(axis=0, dtype=float), extra_means]
        for rows in blocks(n, _ROWS_AT_ONCE):
            numbers = (np.hstack([table.numbers[rows], extra[rows]]) - centre).astype(
                table.numbers.dtype
            )
            indicators = table.indicators[rows]
            self._blocks.append((rows, indicators.T, numbers.T))
            ones, wide = np.ones(len(numbers)), (indicators.astype(float), numbers.astype(float))
            totals += np.concatenate([ones @ part for part in wide])
            squares += np.concatenate([column_squares(part) for part in wide])
        self._expected = np.asarray(totals) * n_new / n
        variances = squares / n - np.square(self._expected / n_new)
        self._scales = inverse_roots(
            variances * (variances > 1e-10) * n_new * (n - n_new) / (n - 1), 0
        )
        _, self._mean_leverage = extra_means
        counts = np.diff(table.indicators.tocsc().indptr) if are_rows else np.zeros(0, int)
        self._exact = {
            j: fisher_logs(n, k, n_new)
            for j, k in enumerate(counts.tolist())
            if k <= MOST_FOR_EXACT_TAILS
        }
        # In a component each column has the same weight, which its scores share.
        places = [(score.component, score.column) for score in self.scores]
        n_sharing = Counter(places)
        self._log_weights = -np.log([n_sharing[place] for place in places])
        self._members = [np.array([c == name for c, _ in places], bool) for name in _BY_SCORE]

    def __call__(self, labellings: NDArray) -> NDArray:
        sums = self._sums(labellings)
        z = (sums - self._expected[:, None]) * self._scales[:, None]
        # The misfit of all columns together, and the leverage, ride along as two further scores.
        scores = slice(len(self.scores))
        weighted = self._evidence(sums[scores], z[scores]) + self._log_weights[:, None]
        by_score = [
            logsumexp(weighted[members], axis=0) - logsumexp(self._log_weights[members])
            if members.any()
            else np.zeros(len(labellings))
            for members in self._members
        ]
        overall = self._overall(z[scores], excess_leverage=sums[-1])
        relations = -log_ndtr(-z[-2])
        return np.column_stack([overall, *by_score, relations])

    def _evidence(self, sums: NDArray, z: NDArray) -> NDArray:
        """Each score's two-sided −log p. A misfit counts only if it rises."""
        evidence = of_deviates(z)
        evidence[self._is_misfit] = -log_ndtr(-z[self._is_misfit])
        for j, logs in self._exact.items():
            evidence[j] = -logs[sums[j].astype(int)]
        return evidence

    def _sums(self, labellings: NDArray) -> NDArray:
        """Each score's sum over the units of the new batch, as (scores, labellings)."""
        sums = np.zeros((len(self._scales), len(labellings)))
        for rows, indicators, numbers in self._blocks:
            is_new = np.ascontiguousarray(labellings[:, rows].T, numbers.dtype)
            sums += np.vstack([indicators @ is_new, numbers @ is_new])
        return sums

    def _overall(self, z: NDArray, excess_leverage: NDArray) -> NDArray:
        """Half of n qᵀW°q, for the contrast q between the batches."""
        n, share = self._n, self._n_new / self._n
        whole = np.square(self._whitening.T @ z[self._common]).sum(axis=0) * n / (n - 1)
        imbalance = (1 - 2 * share) / (share * (1 - share))
        return (whole - n * self._mean_leverage - excess_leverage * imbalance) / 2
