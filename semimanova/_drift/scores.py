"""Columns of scores for a table of any kind, made from the pooled rows and without labels."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .._scores.projection import Units, inverse_roots
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks
from .batches import Split
from .columns import MOST_LEVELS, Categories, Numbers, PooledColumn

_TAIL = 0.02  # the share of the rows at each end, where clipping and outliers show
_RARE = 0.025  # a category with a smaller share is judged among the rare ones
# The scores that take part in relations and in the profile. Rarer indicators would give a few rows
# all the leverage, and more scores a matrix too large to invert quickly.
_COMMON = 0.05
_MOST_COMMON = 2000
_LEAST_RIDGE = 0.01  # so that columns which copy each other leave residuals above rounding
_CELLS_SAMPLED = 4 * 10**5  # of each batch, which show a lost relation
_FEWEST_SAMPLED = 2000  # rows of each batch
_MOST_CELLS_TO_SCALE = 10**7  # of clusters × scores, which must then be dense


class Score(NamedTuple):
    """What a score measures, in which column, and the component that it counts in."""

    column: int
    component: str
    kind: str
    value: Any = None  # the level or number that it is about


def scores_of(place: int, column: PooledColumn) -> Iterator[tuple[Score, NDArray]]:
    """Yield each score of a column with its values, as (rows,). An indicator's are booleans."""
    yield Score(place, "missing", "missing"), column.is_missing
    if isinstance(column, Categories):
        yield from _scores_of_categories(place, column)
    else:
        yield from _scores_of_numbers(place, column)


def _scores_of_categories(place: int, column: Categories) -> Iterator[tuple[Score, NDArray]]:
    is_filled = ~column.is_missing
    is_binary = len(column.levels) == 2 and is_filled.all()
    first = 1 if is_binary else 0  # of two levels, either indicator says it all
    for code in range(first, min(len(column.levels), MOST_LEVELS)):
        is_level = column.codes == code
        component = "rare" if is_level.mean() < _RARE else "column"
        yield Score(place, component, "level", column.levels[code]), is_level
    yield Score(place, "rare", "rest"), column.codes >= MOST_LEVELS
    if len(column.levels) > MOST_LEVELS:  # new levels hide among the rest, but are rarer
        counts = np.bincount(1 + column.codes).clip(1)
        rarity = -np.log(counts)[1 + column.codes]
        yield Score(place, "rare", "rest"), (rarity - rarity[is_filled].mean()) * is_filled


def _scores_of_numbers(place: int, column: Numbers) -> Iterator[tuple[Score, NDArray]]:
    if column.dominant is not None:
        yield Score(place, "column", "dominant", column.dominant), column.values == column.dominant
    others = column.others
    is_scored = ~np.isnan(others)
    distinct, codes, counts = np.unique(others[is_scored], return_inverse=True, return_counts=True)

    def by_row(of_distinct: NDArray) -> NDArray:
        values = np.zeros(len(others), of_distinct.dtype)
        values[is_scored] = of_distinct[codes]
        return values

    if len(distinct) == 2:
        yield Score(place, "column", "equal", distinct[1]), by_row(distinct == distinct[1])
    if len(distinct) < 3:
        return
    below = np.cumsum(counts) - counts
    normal = ndtri((below + (counts + 1) / 2) / (len(codes) + 1))  # of the mean ranks
    sizes = np.abs(normal)
    yield Score(place, "column", "centre"), by_row(normal - np.average(normal, weights=counts))
    yield Score(place, "shape", "spread"), by_row(sizes - np.average(sizes, weights=counts))
    lowest = distinct[below < _TAIL * len(codes)][-1]
    highest = distinct[below + counts > (1 - _TAIL) * len(codes)][0]
    commonest = distinct[counts.argmax()]
    yield Score(place, "shape", "low", lowest), by_row(distinct <= lowest)
    yield Score(place, "shape", "high", highest), by_row(distinct >= highest)
    yield Score(place, "shape", "equal", commonest), by_row((distinct == commonest) & (counts > 1))
    yield Score(place, "shape", "repeated"), by_row(counts > 1)
    yield Score(place, "shape", "whole"), by_row(distinct == np.floor(distinct))


class ScoreTable:
    """The scores of all columns, for each unit.

    Scores that are the same in all rows are left out. So is that of repeated values where
    ``rows_overlap`` between the batches, as that alone makes values repeat.

    Attributes
    ----------
    indicators : sparse array of shape (units, indicators)
        Each is stored as its rarer side.
    numbers : ndarray of shape (units, other scores)
    scores : list of Score
        Describes the columns of ``indicators``, and then those of ``numbers``.
    common : ndarray of shape (common,)
        The places in ``scores`` of those that describe most rows, other than scores of shape.
    sample : ndarray of shape (sampled rows, common)
        The common scores of the ``sampled_rows``, which are rows even if the units are clusters.
    """

    def __init__(
        self,
        columns: Sequence[PooledColumn],
        split: Split,
        dtype: Any,
        *,
        rows_overlap: bool = False,
        with_misfits: bool = True,
    ) -> None:
        self.scores, self.indicators, self.numbers, n_marked = _varying_scores(
            columns, dtype, rows_overlap
        )
        self.common = _find_common(self.scores, n_marked / len(self.numbers), columns)
        self.sampled_rows = _evenly(split.is_new, _CELLS_SAMPLED // max(len(self.common), 1))
        self.sample = self._common_scores(self.sampled_rows)
        if with_misfits:
            self._add_misfits()
        if split.clusters is not None:
            self._average(split.clusters)

    def columns_of_common(self) -> NDArray:
        """Return the column that each common score belongs to, as (common,)."""
        return np.array([self.scores[place].column for place in self.common], dtype=int)

    def common_rows(self) -> Iterator[NDArray]:
        """Yield the common scores in blocks, each of shape (some units, common)."""
        block_size = max(CELLS_AT_ONCE // max(len(self.common), 1), 2000)
        for rows in blocks(len(self.numbers), block_size):
            yield self._common_scores(rows)

    def _common_scores(self, rows: NDArray | slice) -> NDArray:
        n_indicators = self.indicators.shape[1]
        is_indicator = self.common < n_indicators
        indicators = self.indicators[rows][:, self.common[is_indicator]]
        numbers = self.numbers[rows][:, self.common[~is_indicator] - n_indicators]
        return np.hstack([indicators.toarray(), numbers])

    @cached_property
    def correlations(self) -> tuple[NDArray, NDArray, NDArray]:
        """The common scores' means, 1 / their standard deviations, and their correlations.

        The three have shapes (common,), (common,) and (common, common).
        """
        n = len(self.numbers)
        n_common = len(self.common)
        means = np.zeros(n_common)
        covariance = np.zeros((n_common, n_common))
        for rows in self.common_rows():
            rows = rows.astype(float)
            means += rows.sum(axis=0) / n
            covariance += rows.T @ rows / n
        covariance -= np.outer(means, means)
        scales = inverse_roots(covariance.diagonal(), 1e-12)
        return means, scales, covariance * np.outer(scales, scales)

    def _add_misfits(self) -> None:
        """Add a score for each column: how much worse a row fits the other columns than none.

        Each of its scores adds |residual| less |score|, both in units of their spread, which is 0
        where the others cannot predict the score.
        """
        column_of = self.columns_of_common()
        related = np.unique(column_of)
        if len(related) < 2:
            return
        means, scales, correlations = self.correlations
        _, to_residuals = residual_maker(correlations, column_of, len(self.numbers))
        residual_variances = np.einsum("ij,ij->j", to_residuals, correlations @ to_residuals)
        to_residuals *= inverse_roots(residual_variances, 1e-12)

        dtype = self.numbers.dtype
        means = means.astype(dtype)
        scales = scales.astype(dtype)
        to_residuals = to_residuals.astype(dtype)
        to_columns = (column_of[:, None] == related).astype(dtype)  # adds up each column's scores
        standard = ((rows - means) * scales for rows in self.common_rows())
        misfits = np.vstack([(np.abs(x @ to_residuals) - np.abs(x)) @ to_columns for x in standard])
        self.numbers = np.hstack([self.numbers, misfits])
        self.scores += [Score(column, "relation", "misfit") for column in related.tolist()]

    def _average(self, clusters: NDArray) -> None:
        """Replace the rows by each cluster's means, and standardize those if the sizes differ."""
        vars(self).pop("correlations", None)  # those of the rows
        sizes = np.bincount(clusters)
        units = Units(len(clusters), clusters)
        dtype = self.numbers.dtype
        shares = np.ones(len(clusters)) @ self.indicators / len(clusters)
        variances = np.r_[shares * (1 - shares), self.numbers.var(axis=0, dtype=float)]
        self.indicators = sparse.csr_array(units.average(self.indicators), dtype=dtype)
        self.numbers = units.average(self.numbers).astype(dtype, copy=False)
        if np.ptp(sizes) > 0 and len(sizes) * len(variances) <= _MOST_CELLS_TO_SCALE:
            means = np.hstack([self.indicators.toarray(), self.numbers])
            self.indicators = self.indicators[:, :0]
            self.numbers = _standardized_means(means, variances, sizes).astype(dtype)


def _varying_scores(
    columns: Sequence[PooledColumn], dtype: Any, rows_overlap: bool
) -> tuple[list[Score], sparse.csr_array, NDArray, NDArray]:
    """Compute a ``ScoreTable``'s scores, indicators and numbers, and each indicator's count."""
    n = len(columns[0].cells)
    of_indicators = []
    marked_rows = []
    of_numbers = []
    numbers = []
    for place, column in enumerate(columns):
        for score, values in scores_of(place, column):
            if rows_overlap and score.kind == "repeated":
                continue
            if values.dtype == bool:
                count = np.count_nonzero(values)
                if 0 < count < n:
                    rarer_side = 2 * count <= n
                    of_indicators.append(score)
                    marked_rows.append(np.flatnonzero(values == rarer_side).astype(np.int32))
            elif np.ptp(values) > 1e-9:
                of_numbers.append(score)
                numbers.append(values.astype(dtype))
    n_marked = np.array([len(rows) for rows in marked_rows], dtype=int)
    indicators = _indicator_matrix(marked_rows, n, dtype)
    by_row = np.array(numbers, dtype).reshape(-1, n).T
    return of_indicators + of_numbers, indicators, by_row, n_marked


def _indicator_matrix(marked_rows: list[NDArray], n: int, dtype: Any) -> sparse.csr_array:
    """Build a matrix of shape (n, indicators), with a 1 in the marked rows of each indicator."""
    indices = np.concatenate([*marked_rows, np.zeros(0, np.int32)])
    starts = np.cumsum([0, *map(len, marked_rows)]).astype(np.int32)
    ones = np.ones(len(indices), dtype)
    return sparse.csc_array((ones, indices, starts), (n, len(marked_rows))).tocsr()


def _find_common(
    scores: list[Score], shares_marked: NDArray, columns: Sequence[PooledColumn]
) -> NDArray:
    """Find the places of the common scores, given the share of rows that each indicator marks."""
    of_numbers = scores[len(shares_marked) :]
    shares = np.r_[shares_marked, [_share_scored(columns[score.column]) for score in of_numbers]]
    is_shape = np.array([score.component == "shape" for score in scores], dtype=bool)
    shares[is_shape] = 0
    commonest = np.argsort(-shares, kind="stable")[:_MOST_COMMON]
    return np.sort(commonest[shares[commonest] >= _COMMON])


def _share_scored(column: PooledColumn) -> float:
    """Compute the share of the rows that a dominant value leaves to the other scores."""
    if isinstance(column, Numbers) and column.dominant is not None:
        return float(np.mean(column.values != column.dominant))
    return 1


def _evenly(is_new: NDArray, n_rows: int) -> NDArray:
    """Pick up to ``n_rows`` evenly spaced rows of each batch, or more if that is very few."""
    n_rows = max(n_rows, _FEWEST_SAMPLED)
    picked = []
    for in_batch in ~is_new, is_new:
        rows = np.flatnonzero(in_batch)
        places = np.linspace(0, len(rows) - 1, min(len(rows), n_rows)).astype(int)
        picked.append(rows[places])
    return np.concatenate(picked)


def _standardized_means(means: NDArray, variances: NDArray, sizes: NDArray) -> NDArray:
    """Centre and scale the clusters' means, of shape (clusters, scores), by the clusters' sizes.

    A mean of m rows varies by τ² + σ²/m, between and within clusters. Scaled by that, a short day
    is like the others. ``variances`` holds τ² + σ² for each score, and ``sizes`` each cluster's m.
    """
    noise = np.mean(1 / sizes)
    of_means = means.var(axis=0, dtype=float)
    within = (variances - of_means).clip(0) / (1 - noise)
    between = (of_means - within * noise).clip(0)
    weights = inverse_roots(between + within / sizes[:, None], 1e-14)
    centre = (means * weights**2).sum(axis=0) / np.square(weights).sum(axis=0).clip(1e-300)
    return (means - centre) * weights


def residual_maker(correlations: NDArray, column_of: NDArray, n: int) -> tuple[NDArray, NDArray]:
    """Compute P, the inverse of the ridged correlations, and the matrix that gives residuals.

    For a column's own scores j, the residuals from all the other columns are (P_jj)⁻¹(Px)_j. The
    matrices have shape (scores, scores), and ``column_of`` has the column of each score.
    """
    ridge = max(_LEAST_RIDGE, len(column_of) / n)
    inverse = np.linalg.inv(correlations + ridge * np.eye(len(column_of)))
    to_residuals = inverse.copy()
    for column in np.unique(column_of):
        j = column_of == column
        to_residuals[:, j] = inverse[:, j] @ np.linalg.inv(inverse[np.ix_(j, j)])
    return inverse, to_residuals
