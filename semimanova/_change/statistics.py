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
from .._study.layout import Layout
from .changes import Changes
from .comparisons import Comparison

# The weight of a feature's score for the relative change, where that for the log ratio has 1. Only
# the relative change sees a loss, but a constant factor does not cancel from it near the limit of
# detection, so it counts for less.
_RELATIVE_CHANGE_WEIGHT = 0.7
_MOST_EXPLAINED = 0.99  # the cap on a part's explained share, which keeps its F ratio finite
_PART_PENALTY = 0.4  # taken off a part's z-score: about a factor of four in a small p-value
_SMALLEST_DENOMINATOR = 1e-20  # so that a feature without changes scores 0
_HALF_A_CONTRAST = 0.5  # a count of contrasts is a whole number, but for rounding
_FEWEST_ROWS_ASSUMED = 1000  # in sizing a block, since its products have a column per labelling


def contrasts_of(labellings: NDArray, layout: Layout) -> NDArray:
    """Compute Q, as (units, labellings, contrasts), from labels of shape (labellings, subjects)."""
    return contrasts(labellings[:, layout.units.first], layout.levels, layout.projection)


class ChangeProfiles:
    """The overall statistic ν tr QᵀW°Q of each comparison, where ν is the rank of its M.

    M removes the strata and covariates. W is the whitened kernel of the changes, and W° is W with
    zeros on its diagonal.
    """

    def __init__(self, parts: Iterable[tuple[Comparison, Changes]], layout: Layout) -> None:
        self._layout = layout
        self._parts = []
        self.tolerance = TIE_TOLERANCE
        for comparison, kinds in parts:
            projection = comparison.projection
            units = Units(len(comparison.units))
            nonempty = [matrix[:, np.diff(matrix.indptr) > 0] for matrix in kinds]
            _, relative = nonempty
            dtype = precision(cells=units.n * relative.shape[1])
            residuals = [ResidualMatrix(matrix, units, projection, dtype) for matrix in nonempty]
            W = whitened(Kernel(residuals, center_rows=False))
            # tr MW°: what the rank times one contrast's form comes to, on average, by chance.
            # As MW = W, that is the sum of W's diagonal times the leverages.
            null_mean = W.diagonal @ projection.leverages()
            self._parts.append((comparison, W, null_mean))
            self.tolerance = max(self.tolerance, TOLERANCES[dtype])

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute the statistics, as (labellings, comparisons)."""
        overall_Q = contrasts_of(labellings, self._layout)
        n_in_study = _count_contrasts(overall_Q)
        columns = []
        for comparison, W, null_mean in self._parts:
            Q = comparison.contrasts(overall_Q)
            forms = W.off_diagonal_forms(Q.reshape(len(Q), -1))
            traces = forms.reshape(Q.shape[1:]).sum(axis=1)
            statistics = comparison.projection.rank * traces
            if not comparison.is_complete:
                # A labelling may leave a group out of it. That must not move the mean or spread.
                n_contrasts = _count_contrasts(Q)
                excess = statistics - n_contrasts * null_mean
                scaled_excess = excess * inverse_roots(n_contrasts, _HALF_A_CONTRAST)
                statistics = n_in_study * null_mean + scaled_excess * np.sqrt(n_in_study)
            columns.append(statistics)
        return np.transpose(columns)


def _count_contrasts(Q: NDArray) -> NDArray:
    """Count each labelling's contrasts that are not 0, as ‖Q‖², since each has unit length."""
    return np.square(Q).sum(axis=(0, 2))


def standard_scores(rows: NDArray, tolerance: float) -> NDArray:
    """Standardize each column of (labellings, statistics) by its mean and standard deviation.

    Those are taken over all labellings alike, which keeps a test exact.
    """
    deviations = rows - rows.mean(axis=0)
    variances = np.square(deviations).mean(axis=0)
    return deviations * inverse_roots(variances, tolerance**2)


def combined(rows: NDArray, comparisons: Sequence[Comparison], tolerance: float) -> NDArray:
    """Combine statistics of shape (labellings, comparisons) into one for each labelling.

    It is log Σ w exp(z) of the standard scores z, put back on the columns' scale, so that a lone
    column is left as it is. That lies between the scores' mean and their largest, so comparisons
    without the effect do not drown one that has it.
    """
    weights = np.array([max(comparison.projection.rank, 1) for comparison in comparisons], float)
    weights /= weights.sum()
    scores = logsumexp(standard_scores(rows, tolerance), axis=1, b=weights)
    mean = weights @ rows.mean(axis=0)
    spread = weights @ rows.std(axis=0)
    return mean + spread * scores


class ColumnSetScores:
    """Each feature's score: the larger of its weighted scores in two matrices of changes.

    A matrix has a row for each unit of ``design``, and ``n_visits`` columns B for each feature. A
    score is ‖QᵀB‖² over Σᵢ ‖qᵢ‖² ‖(MB)ᵢ‖². The denominator is the numerator's mean if units are
    independent, even where they vary more in one group, as they do where a feature is rarer.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csc_array],
        n_visits: int,
        design: Comparison,
        is_lost: NDArray | None = None,
    ) -> None:
        self._n_visits = n_visits
        self._n_features = matrices[0].shape[1] // n_visits
        n_rows = max(len(design.units), _FEWEST_ROWS_ASSUMED)
        self._blocks = list(blocks(self._n_features, CELLS_AT_ONCE // n_rows // n_visits))
        # (kinds, features)
        self._weights = np.outer([1, _RELATIVE_CHANGE_WEIGHT], np.ones(self._n_features))
        if is_lost is not None:
            self._weights[:, is_lost] = 1  # see ``losses``
        self._kinds = []
        for matrix in matrices:
            squares = [self._residual_squares(matrix, block, design) for block in self._blocks]
            self._kinds.append((FeatureRows(matrix), squares))

    def __call__(self, Q: NDArray) -> NDArray:
        """Compute the scores, as (features, labellings), from Q (units, labellings, contrasts)."""
        _, n_labellings, n_contrasts = Q.shape
        flat_Q = Q.reshape(len(Q), -1)
        leverages = squared_lengths(Q)  # ‖qᵢ‖², as (units, labellings)
        statistics = np.zeros((self._n_features, n_labellings))
        for weights, (changes, squares) in zip(self._weights, self._kinds, strict=True):
            for block, residual_squares in zip(self._blocks, squares, strict=True):
                products = changes.of(self._columns(block), flat_Q.shape[1]) @ flat_Q
                products = products.reshape(-1, self._n_visits, n_labellings, n_contrasts)
                by_visit = squared_lengths(products)
                scores = weights[block, None] * by_visit.sum(axis=1)
                scores /= np.maximum(residual_squares @ leverages, _SMALLEST_DENOMINATOR)
                np.maximum(statistics[block], scores, out=statistics[block])
        return statistics

    def _residual_squares(
        self, matrix: sparse.csc_array, block: slice, design: Comparison
    ) -> NDArray | sparse.csr_array:
        """Compute ‖(MB)ᵢ‖² for a block of features, as (features, units)."""
        residuals = matrix[:, self._columns(block)].toarray()
        # The changes of a part are net of its design already, and so stay sparse.
        if design.is_complete:
            residuals = design.projection.residuals(residuals)
        by_feature = (len(design.units), -1, self._n_visits)
        squares = np.square(residuals).reshape(by_feature).sum(axis=2).T
        is_dense = np.mean(squares > 0) > DENSE_ABOVE
        return squares if is_dense else sparse.csr_array(squares)

    def _columns(self, block: slice) -> slice:
        """Return the columns that hold a block of features."""
        return slice(self._n_visits * block.start, self._n_visits * block.stop)


class ScorePart(NamedTuple):
    """The features' scores at a set of visits that the same subjects attended."""

    design: Comparison
    scores: ColumnSetScores
    n_changes: int  # the number of independent changes in each unit


class FeatureScores:
    """One statistic for each feature, from its scores in the parts of a study.

    A score is like a chi-square over its degrees of freedom, of which a labelling has fewer if it
    leaves a group out of a part. So scores are compared as z-scores: that of all parts together,
    and that of each part alone, which the others then cannot drown. The largest is given as the
    score that it would be in a complete study.
    """

    def __init__(self, parts: Sequence[ScorePart], layout: Layout) -> None:
        self._parts = parts
        self._layout = layout

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute the statistics, as (labellings, features)."""
        overall_Q = contrasts_of(labellings, self._layout)
        first = self._parts[0]
        if len(self._parts) == 1 and first.design.is_complete:
            return first.scores(overall_Q).T

        # The first two become (features, labellings) in the loop.
        chi_squares: NDArray = np.array(0.0)
        largest_z: NDArray = np.array(-np.inf)
        total_df: NDArray = np.zeros(len(labellings))
        for part in self._parts:
            Q = part.design.contrasts(overall_Q)
            scores = part.scores(Q)
            n_contrasts = _count_contrasts(Q).round()
            df = part.n_changes * n_contrasts
            chi_squares = chi_squares + scores * df
            total_df = total_df + df
            # A score levels off as it explains all of a small part, and its F ratio does not.
            explained = (scores * (n_contrasts / len(Q))).clip(max=_MOST_EXPLAINED)
            residual_df = (part.design.projection.rank - n_contrasts).clip(0)
            f_ratios = explained / (1 - explained) * (residual_df / n_contrasts.clip(1))
            largest_z = np.maximum(largest_z, _z_scores(f_ratios, df, part.n_changes * residual_df))
        largest_z = np.maximum(
            largest_z - _PART_PENALTY, _z_scores(chi_squares / total_df.clip(1), total_df)
        )

        # The cube root of a chi-square over its df is about normal (Wilson and Hilferty).
        n_changes = sum(part.n_changes for part in self._parts)
        variance = 2 / 9 / self._layout.n_contrasts / n_changes
        cube_roots = (1 - variance + largest_z * np.sqrt(variance)).clip(0)
        return cube_roots.T**3


def _z_scores(f_ratios: NDArray, df: NDArray, residual_df: NDArray | float = np.inf) -> NDArray:
    """Convert F ratios, as (features, labellings), to z-scores by Paulson's approximation.

    With a = 2 / (9 df) and b = 2 / (9 residual_df), z = ((1 − b) ∛F − (1 − a)) / √(a + b ∛F²).
    """
    a = 2 / 9 / df.clip(1)
    b = 2 / 9 / np.maximum(residual_df, 1)
    roots = np.cbrt(f_ratios)
    return ((1 - b) * roots - (1 - a)) / np.sqrt(a + b * np.square(roots))
