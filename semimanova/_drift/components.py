"""The components of the tabular statistic, which all come from the new batch's sums of scores."""

from collections import Counter
from typing import Any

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
    """The components that ``TABULAR_WEIGHTS`` names, each on about the scale of −log p.

    ``are_rows`` says that no unit is an average, so that indicators have Fisher's exact p-values.
    """

    def __init__(self, score_table: ScoreTable, n_new: int, *, are_rows: bool) -> None:
        self.scores = score_table.scores
        self._common = score_table.common
        self._n = len(score_table.numbers)
        self._n_new = n_new
        self._is_misfit = np.array([score.component == "relation" for score in self.scores], bool)

        # The misfit of all columns together, and the leverage, ride along as two further scores.
        self._whitening, leverages = _whiten(score_table)
        n_indicators = score_table.indicators.shape[1]
        total_misfits = score_table.numbers[:, self._is_misfit[n_indicators:]].sum(axis=1)
        extra = np.column_stack([total_misfits, leverages / self._n])
        _, self._mean_leverage = extra.mean(axis=0, dtype=float)
        self._blocks = _centred_blocks(score_table, extra)
        self._expected, self._scales = self._null_moments()

        self._exact_logs = {}
        if are_rows:
            counts = np.diff(score_table.indicators.tocsc().indptr)
            for place, count in enumerate(counts.tolist()):
                if count <= MOST_FOR_EXACT_TAILS:
                    self._exact_logs[place] = fisher_logs(self._n, count, n_new)

        # In a component each column has the same weight, which its scores share.
        places = [(score.component, score.column) for score in self.scores]
        n_sharing = Counter(places)
        self._log_weights = -np.log([n_sharing[place] for place in places])
        self._members = [
            np.array([score.component == name for score in self.scores], bool) for name in _BY_SCORE
        ]

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute the components, from (labellings, units) to (labellings, components)."""
        sums = self._sums(labellings)
        z = (sums - self._expected[:, None]) * self._scales[:, None]
        scores = slice(len(self.scores))  # all but the total misfit and the leverage
        weighted = self._evidence(sums[scores], z[scores]) + self._log_weights[:, None]
        components = [self._overall(z[scores], excess_leverage=sums[-1])]
        for members in self._members:
            if members.any():
                log_total_weight = logsumexp(self._log_weights[members])
                components.append(logsumexp(weighted[members], axis=0) - log_total_weight)
            else:
                components.append(np.zeros(len(labellings)))
        relations = -log_ndtr(-z[-2])
        return np.column_stack([*components, relations])

    def _null_moments(self) -> tuple[NDArray, NDArray]:
        """Compute the mean and 1 / the standard deviation of each sum over random labellings.

        Both have shape (scores + 2,).
        """
        n = self._n
        n_new = self._n_new
        totals = squares = 0
        for _, indicators, numbers in self._blocks:
            ones = np.ones(numbers.shape[1])
            parts = [indicators.T.astype(float), numbers.T.astype(float)]
            totals += np.concatenate([ones @ part for part in parts])
            squares += np.concatenate([column_squares(part) for part in parts])
        expected = np.asarray(totals) * n_new / n
        variances = squares / n - np.square(expected / n_new)
        variances[variances <= 1e-10] = 0
        return expected, inverse_roots(variances * n_new * (n - n_new) / (n - 1), 0)

    def _evidence(self, sums: NDArray, z: NDArray) -> NDArray:
        """Compute two-sided −log p, as (scores, labellings). A misfit counts only if it rises."""
        evidence = of_deviates(z)
        evidence[self._is_misfit] = -log_ndtr(-z[self._is_misfit])
        for place, logs in self._exact_logs.items():
            evidence[place] = -logs[sums[place].astype(int)]
        return evidence

    def _sums(self, labellings: NDArray) -> NDArray:
        """Sum each score over the units of the new batch, as (scores + 2, labellings)."""
        sums = np.zeros((len(self._scales), len(labellings)))
        for rows, indicators, numbers in self._blocks:
            is_new = np.ascontiguousarray(labellings[:, rows].T, numbers.dtype)
            sums += np.vstack([indicators @ is_new, numbers @ is_new])
        return sums

    def _overall(self, z: NDArray, excess_leverage: NDArray) -> NDArray:
        """Compute half of n qᵀW°q for the contrast q between the batches, as (labellings,)."""
        n = self._n
        share = self._n_new / n
        whole = np.square(self._whitening.T @ z[self._common]).sum(axis=0) * n / (n - 1)
        imbalance = (1 - 2 * share) / (share * (1 - share))
        return (whole - n * self._mean_leverage - excess_leverage * imbalance) / 2


def _whiten(score_table: ScoreTable) -> tuple[NDArray, NDArray]:
    """Find the matrix that whitens the common scores, and each unit's squared length after it.

    They have shapes (common, common) and (units,).
    """
    means, scales, correlations = score_table.correlations
    # The ridge is 1, the mean eigenvalue, as for the omnibus profile.
    whitening = np.linalg.inv(np.linalg.cholesky(correlations + np.eye(len(means)))).T
    scaled = (scales[:, None] * whitening).astype(score_table.numbers.dtype)
    leverages = [
        np.square((rows - means.astype(rows.dtype)) @ scaled).sum(axis=1)
        for rows in score_table.common_rows()
    ]
    return whitening, np.concatenate(leverages)


def _centred_blocks(score_table: ScoreTable, extra: NDArray) -> list[tuple[slice, Any, NDArray]]:
    """Cut the units into blocks: a slice, then the indicators and the numbers as (scores, units).

    The numbers are centred, and end with the two ``extra`` scores, of shape (units, 2).
    """
    numbers = score_table.numbers
    centre = np.r_[numbers.mean(axis=0, dtype=float), extra.mean(axis=0, dtype=float)]
    found = []
    for rows in blocks(len(numbers), _ROWS_AT_ONCE):
        centred = (np.hstack([numbers[rows], extra[rows]]) - centre).astype(numbers.dtype)
        found.append((rows, score_table.indicators[rows].T, centred.T))
    return found
