"""The statistics of the test of change, for batches of labellings of its subjects."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logsumexp

from .._scores.between_groups import TIE_TOLERANCE, squared_lengths
from .._scores.feature_rows import FeatureRows
from .._scores.kernels import Kernel, whitened
from .._scores.precision import TOLERANCES, precision
from .._scores.projection import Units, contrasts, inverse_roots
from .._scores.residual_matrix import CELLS_AT_ONCE, DENSE_ABOVE, ResidualMatrix, blocks
from .._study.study import Study
from .changes import Kinds
from .comparisons import Comparison

# Of a feature's scores for the log ratio and the relative change. The second alone sees a loss, but
# a constant factor does not cancel from it near the limit of detection, so it counts for less.
_WEIGHTS = (1, 0.7)
_MOST_EXPLAINED = 0.99
_FOR_A_PART = 0.4  # taken off a part's deviate: about a factor of four in a small p-value


def contrasts_of(labellings: NDArray, study: Study) -> NDArray:
    return contrasts(labellings[:, study.units.first], study.levels, study.projection)


class ChangeProfiles:
    """tr QᵀW°Q times the rank of M, a column for each comparison and its changes."""

    def __init__(self, parts: Iterable[tuple[Comparison, Kinds]], study: Study) -> None:
        self._study, self._parts, self.tolerance = study, [], TIE_TOLERANCE
        for comparison, kinds in parts:
            projection, units = comparison.projection, Units(len(comparison.units))
            used = [matrix[:, np.diff(matrix.indptr) > 0] for matrix in kinds]
            dtype = precision(cells=units.n * used[-1].shape[1])
            matrices = [ResidualMatrix(B, units, projection, dtype) for B in used]
            W = whitened(Kernel(matrices, center_rows=False))
            # tr MW°: what the rank times one contrast's form comes to, on average, by chance.
            self._parts.append((comparison, W, W.diagonal @ projection.leverages()))
            self.tolerance = max(self.tolerance, TOLERANCES[dtype])

    def __call__(self, labellings: NDArray) -> NDArray:
        of_study, columns = contrasts_of(labellings, self._study), []
        n_contrasts = np.square(of_study).sum(axis=(0, 2))
        for comparison, W, by_chance in self._parts:
            Q = comparison.contrasts(of_study)
            forms = W.off_diagonal_forms(Q.reshape(len(Q), -1)).reshape(Q.shape[1:]).sum(axis=1)
            statistics = comparison.projection.rank * forms
            if not comparison.is_complete:
                # A labelling may leave a group out of it. That must not move the mean or spread.
                n_own = np.square(Q).sum(axis=(0, 2))
                excess = (statistics - n_own * by_chance) * inverse_roots(n_own, 0.5)
                statistics = n_contrasts * by_chance + excess * np.sqrt(n_contrasts)
            columns.append(statistics)
        return np.transpose(columns)


def standard_scores(rows: NDArray, tolerance: float) -> NDArray:
    """Each column by its mean and spread over all labellings alike, which keeps a test exact."""
    deviations = rows - rows.mean(axis=0)
    return deviations * inverse_roots(np.square(deviations).mean(axis=0), tolerance**2)


def combined(rows: NDArray, comparisons: Sequence[Comparison], tolerance: float) -> NDArray:
    """One statistic from a column for each comparison. A lone column is left as it is.

    It is log Σ w exp(z) of the standard scores, on the columns' own scale. That lies between their
    mean and their largest, so comparisons without the effect do not drown one that has it.
    """
    weights = np.array([max(comparison.projection.rank, 1) for comparison in comparisons], float)
    weights /= weights.sum()
    scores = logsumexp(standard_scores(rows, tolerance), axis=1, b=weights)
    return weights @ rows.mean(axis=0) + weights @ rows.std(axis=0) * scores


class ColumnSetScores:
    """For each feature, the largest weighted score of its ``n_each`` columns B in each matrix.

    A score is ‖QᵀB‖² over Σᵢ ‖qᵢ‖² ‖(MB)ᵢ‖². That is its mean if units are independent, even
    where they vary more in one group, as they do where a feature is rarer. The matrices have a row
    for each unit of ``design``.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csc_array],
        n_each: int,
        design: Comparison,
        is_lost: NDArray | None = None,
    ) -> None:
        self._n_each, self._n_features, n = (
            n_each,
            matrices[0].shape[1] // n_each,
            len(design.units),
        )
        self._blocks = list(blocks(self._n_features, CELLS_AT_ONCE // max(n, 1000) // n_each))
        self._weights = np.outer(_WEIGHTS, np.ones(self._n_features))
        if is_lost is not None:
            self._weights[:, is_lost] = 1  # see ``losses``
        self._parts = []
        for matrix in matrices:
            squares = []
            for block in self._blocks:
                own = matrix[:, self._columns(block)].toarray()
                # The changes of a part are net of its design already, and so stay sparse.
                own = design.projection.residuals(own) if design.is_complete else own
                own = np.square(own).reshape(n, -1, n_each).sum(axis=2).T
                squares.append(own if np.mean(own > 0) > DENSE_ABOVE else sparse.csr_array(own))
            self._parts.append((FeatureRows(matrix), squares))

    def __call__(self, Q: NDArray) -> NDArray:
        """(features, labellings)"""
        columns, leverages = Q.reshape(len(Q), -1), squared_lengths(Q)
        statistics = np.zeros((self._n_features, Q.shape[1]))
        for weights, (rows, squares) in zip(self._weights, self._parts, strict=True):
            for block, own in zip(self._blocks, squares, strict=True):
                products = rows.of(self._columns(block), Q[0].size) @ columns
                by_visit = squared_lengths(products.reshape(-1, self._n_each, *Q.shape[1:]))
                scores = weights[block, None] * by_visit.sum(axis=1)
                scores /= np.maximum(own @ leverages, 1e-20)
                np.maximum(statistics[block], scores, out=statistics[block])
        return statistics

    def _columns(self, block: slice) -> slice:
        return slice(self._n_each * block.start, self._n_each * block.stop)


class ScorePart(NamedTuple):
    design: Comparison
    scores: ColumnSetScores
    n_changes: int  # that are independent, in each unit


class FeatureScores:
    """One statistic for each feature, from its scores in the parts of a study.

    A score is like a chi-square over its degrees of freedom, of which a labelling has fewer if it
    leaves a group out of a part. So scores are compared as normal deviates: that of all parts
    together, and each part's own, which the others then cannot drown. The largest is given as the
    score that it would be in a complete study.
    """

    def __init__(self, parts: Sequence[ScorePart], study: Study) -> None:
        self._parts, self._study = parts, study

    def __call__(self, labellings: NDArray) -> NDArray:
        of_study, (first, *others) = contrasts_of(labellings, self._study), self._parts
        if first.design.is_complete and not others:
            return first.scores(of_study).T
        sums, total_df, best = 0, np.zeros(len(labellings)), np.array(-np.inf)
        for design, scores, n_changes in self._parts:
            Q = design.contrasts(of_study)
            own, n_contrasts = scores(Q), np.square(Q).sum(axis=(0, 2)).round()
            sums, total_df = sums + own * (df := n_changes * n_contrasts), total_df + df
            # A score levels off as it explains all of a small part, and its F ratio does not.
            explained = (own * (n_contrasts / len(Q))).clip(max=_MOST_EXPLAINED)
            df_within = (design.projection.rank - n_contrasts).clip(0)
            ratios = explained / (1 - explained) * (df_within / n_contrasts.clip(1))
            best = np.maximum(best, _deviates(ratios, df, n_changes * df_within))
        best = np.maximum(best - _FOR_A_PART, _deviates(sums / total_df.clip(1), total_df))
        variance = 2 / 9 / self._study.n_contrasts / sum(part.n_changes for part in self._parts)
        return (1 - variance + best * np.sqrt(variance)).clip(0).T ** 3


def _deviates(ratios: NDArray, df: NDArray, df_within: NDArray | float = np.inf) -> NDArray:
    """Of F ratios, by Paulson's cube root."""
    above, below, roots = 2 / 9 / df.clip(1), 2 / 9 / np.maximum(df_within, 1), np.cbrt(ratios)
    return ((1 - below) * roots - (1 - above)) / np.sqrt(above + below * np.square(roots))
