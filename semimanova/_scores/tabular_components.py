"""The components of the tabular statistic, which all come from the new batch's sums of scores."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, log_ndtr, logsumexp

from .projection import column_squares, inverse_roots
from .residual_matrix import blocks
from .tabular_scores import ScoreTable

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
_MOST_FOR_EXACT_TAILS = 2000
_ROWS_AT_ONCE = 4096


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
        centre = np.r_[table.numbers.mean(axis=0, dtype=float), extra.mean(axis=0, dtype=float)]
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
        self._mean_leverage = centre[-1]
        counts = np.diff(table.indicators.tocsc().indptr) if are_rows else np.zeros(0, int)
        self._exact = {
            j: _fisher_logs(n, k, n_new)
            for j, k in enumerate(counts.tolist())
            if k <= _MOST_FOR_EXACT_TAILS
        }
        # In a component each column has the same weight, which its scores share.
        owners = [(score.component, score.column) for score in self.scores]
        n_sharing = Counter(owners)
        self._log_weights = -np.log([n_sharing[owner] for owner in owners])
        self._members = [np.array([c == name for c, _ in owners], bool) for name in _BY_SCORE]

    def __call__(self, labellings: NDArray) -> NDArray:
        sums = self._sums(labellings)
        z, evidence = self.evidence(sums)
        weighted = evidence[:-2] + self._log_weights[:, None]
        by_score = [
            logsumexp(weighted[own], axis=0) - logsumexp(self._log_weights[own])
            if own.any()
            else 0 * z[-1]
            for own in self._members
        ]
        return np.column_stack([self._overall(z, sums[-1]), *by_score, -log_ndtr(-z[-2])])

    def observed(self, labels: NDArray) -> NDArray:
        """Each score's −log p."""
        return self.evidence(self._sums(labels[None]))[1][:-2, 0]

    def evidence(self, sums: NDArray) -> tuple[NDArray, NDArray]:
        """Each score's standardized difference, and its −log p. Misfit counts only if it rises."""
        z = (sums - self._expected[:, None]) * self._scales[:, None]
        evidence = -np.log(2) - log_ndtr(-np.abs(z))
        evidence[:-2][self._is_misfit] = -log_ndtr(-z[:-2][self._is_misfit])
        for j, logs in self._exact.items():
            evidence[j] = -logs[sums[j].astype(int)]
        return z, evidence

    def _sums(self, labellings: NDArray) -> NDArray:
        """(scores, labellings), then the sum of all misfits and that of the leverages."""
        sums = np.zeros((len(self._scales), len(labellings)))
        for rows, indicators, numbers in self._blocks:
            is_new = np.ascontiguousarray(labellings[:, rows].T, numbers.dtype)
            sums += np.vstack([indicators @ is_new, numbers @ is_new])
        return sums

    def _overall(self, z: NDArray, excess_leverage: NDArray) -> NDArray:
        """Half of n qᵀW°q, for the contrast q between the batches."""
        n, share = self._n, self._n_new / self._n
        whole = np.square(self._whitening.T @ z[self._common]).sum(axis=0) * n / (n - 1)
        on_diagonal = n * self._mean_leverage + excess_leverage * (1 - 2 * share) / (
            share * (1 - share)
        )
        return (whole - on_diagonal) / 2


def _fisher_logs(n: int, n_marked: int, n_drawn: int) -> NDArray:
    """The log of Fisher's two-sided mid-p-value, for each number of marked units that is drawn."""
    k = np.arange(n_marked + 1)
    logs = -(
        gammaln(k + 1)
        + gammaln(n_marked - k + 1)
        + gammaln(n_drawn - k + 1)
        + gammaln(n - n_marked - n_drawn + k + 1)
    )
    logs = np.maximum(logs - logsumexp(logs), -1e6).round(9)  # counts that cannot occur have -inf
    ordered = np.sort(logs)
    tails = np.append(-np.inf, np.logaddexp.accumulate(ordered))
    below, through = (tails[np.searchsorted(ordered, logs, side)] for side in ("left", "right"))
    return np.logaddexp(below, through) - np.log(2)
