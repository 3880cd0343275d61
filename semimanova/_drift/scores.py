"""Columns of scores for a table of any kind, made from the pooled rows and without labels."""

from collections.abc import Iterator, Sequence
from itertools import chain, starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .._scores.projection import Units, inverse_roots
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks
from .batches import Split
from .columns import MOST_LEVELS, Categories, Column, Numbers

_TAIL = 0.02  # the share of the rows at each end, where clipping and outliers show
_RARE = 0.025  # a category with a smaller share is judged among the rare ones
# The scores that take part in relations and in the profile. Rarer indicators would give a few rows
# all the leverage, and more scores a matrix too large to invert quickly.
_COMMON, _MOST_COMMON = 0.05, 2000
_LEAST_RIDGE = 0.01  # so that columns which copy each other leave residuals above rounding
_CELLS_SAMPLED, _FEWEST_SAMPLED = 4 * 10**5, 2000  # of each batch, which show a lost relation
_MOST_CELLS_TO_SCALE = 10**7  # of clusters × scores, which must then be dense


class Score(NamedTuple):
    column: int
    component: str
    kind: str
    value: Any = None  # the level or number that it is about


def scores_of(place: int, column: Column) -> Iterator[tuple[Score, NDArray]]:
    """Numbers, or booleans for an indicator."""
    yield Score(place, "missing", "missing"), (is_missing := column.is_missing)
    if isinstance(column, Categories):
        is_binary = len(column.levels) == 2 and not is_missing.any()
        for code in range(is_binary, min(len(column.levels), MOST_LEVELS)):
            is_level = column.codes == code
            component = "rare" if is_level.mean() < _RARE else "column"
            yield Score(place, component, "level", column.levels[code]), is_level
        yield Score(place, "rare", "rest"), column.codes >= MOST_LEVELS
        if len(column.levels) > MOST_LEVELS:  # new levels hide among the rest, but are rarer
            rarity = -np.log(np.bincount(1 + column.codes).clip(1))[1 + column.codes]
            yield Score(place, "rare", "rest"), (rarity - rarity[~is_missing].mean()) * ~is_missing
        return
    if column.dominant is not None:
        yield Score(place, "column", "dominant", column.dominant), column.values == column.dominant
    is_scored = ~np.isnan(others := column.others)
    distinct, codes, counts = np.unique(others[is_scored], return_inverse=True, return_counts=True)

    def by_row(of_distinct: NDArray) -> NDArray:
        values = np.zeros(len(is_missing), of_distinct.dtype)
        values[is_scored] = of_distinct[codes]
        return values

    if len(distinct) == 2:
        yield Score(place, "column", "equal", distinct[1]), by_row(distinct == distinct[1])
    if len(distinct) < 3:
        return
    below = np.cumsum(counts) - counts
    normal = ndtri((below + (counts + 1) / 2) / (len(codes) + 1))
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
    """A row for each unit. ``scores`` describes the columns of ``indicators``, then of ``numbers``.

    An indicator is stored as its rarer side. Scores that are the same in all rows are left out.
    Where ``rows_overlap`` between the batches, that alone makes values repeat. ``sample`` holds the
    common main scores of the ``sampled_rows``, even with clusters.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        split: Split,
        dtype: Any,
        *,
        rows_overlap: bool = False,
        with_misfits: bool = True,
    ) -> None:
        n, of_indicators, of_numbers, rows, numbers = len(columns[0].is_missing), [], [], [], []
        for score, values in chain.from_iterable(starmap(scores_of, enumerate(columns))):
            if rows_overlap and score.kind == "repeated":
                continue
            if values.dtype != bool and np.ptp(values) > 1e-9:
                of_numbers.append(score)
                numbers.append(values.astype(dtype))
            elif values.dtype == bool and 0 < (count := np.count_nonzero(values)) < n:
                of_indicators.append(score)
                rows.append(np.flatnonzero(values == (2 * count <= n)).astype(np.int32))
        self.scores, counts = of_indicators + of_numbers, np.array(list(map(len, rows)), dtype=int)
        entries = np.ones(counts.sum(), dtype), np.concatenate([*rows, np.zeros(0, np.int32)])
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        self.indicators = sparse.csc_array((*entries, starts), (n, len(rows))).tocsr()
        self.numbers = np.array(numbers, dtype).reshape(-1, n).T
        del rows, entries, numbers

        shares = np.r_[counts / n, [_share_scored(columns[score.column]) for score in of_numbers]]
        is_main = np.array([score.component != "shape" for score in self.scores], dtype=bool)
        common = np.argsort(-shares * is_main, kind="stable")[:_MOST_COMMON]
        self.common = np.sort(common[(shares * is_main)[common] >= _COMMON])
        self.sampled_rows = _evenly(split.is_new, _CELLS_SAMPLED // max(len(self.common), 1))
        self.sample = self._common_scores(self.sampled_rows)
        if with_misfits:
            self._add_misfits()
        if split.clusters is not None:
            self._average(split.clusters)

    def _average(self, clusters: NDArray) -> None:
        """A mean of m rows varies by τ² + σ²/m. Scaled by that, a short day is like the others."""
        sizes = np.bincount(clusters)
        units = Units(len(clusters), clusters)
        dtype = self.numbers.dtype
        shares = np.ones(len(clusters)) @ self.indicators / len(clusters)
        variances = np.r_[shares * (1 - shares), self.numbers.var(axis=0, dtype=float)]
        self.indicators = sparse.csr_array(units.average(self.indicators), dtype=dtype)
        self.numbers = units.average(self.numbers).astype(dtype, copy=False)
        if not np.ptp(sizes) or len(sizes) * len(variances) > _MOST_CELLS_TO_SCALE:
            return
        means, noise = np.hstack([self.indicators.toarray(), self.numbers]), np.mean(1 / sizes)
        of_means = means.var(axis=0, dtype=float)
        within = (variances - of_means).clip(0) / (1 - noise)
        weights = inverse_roots(
            (of_means - within * noise).clip(0) + within / sizes[:, None], 1e-14
        )
        centre = (means * weights**2).sum(axis=0) / np.square(weights).sum(axis=0).clip(1e-300)
        self.indicators = self.indicators[:, :0]
        self.numbers = ((means - centre) * weights).astype(dtype)

    def common_rows(self) -> Iterator[NDArray]:
        """The common main scores, a block of rows at a time."""
        for rows in blocks(len(self.numbers), max(CELLS_AT_ONCE // max(len(self.common), 1), 2000)):
            yield self._common_scores(rows)

    def _common_scores(self, rows: NDArray | slice) -> NDArray:
        n_indicators = self.indicators.shape[1]
        indicators = self.indicators[rows][:, self.common[self.common < n_indicators]]
        numbers = self.numbers[rows][:, self.common[self.common >= n_indicators] - n_indicators]
        return np.hstack([indicators.toarray(), numbers])

    def correlations(self) -> tuple[NDArray, NDArray, NDArray]:
        """Of the common main scores: their means, one over their spreads, and correlations."""
        n, width = len(self.numbers), len(self.common)
        means, covariance = np.zeros(width), np.zeros((width, width))
        for rows in self.common_rows():
            rows = rows.astype(float)
            means += rows.sum(axis=0) / n
            covariance += rows.T @ rows / n
        covariance -= np.outer(means, means)
        scales = inverse_roots(covariance.diagonal(), 1e-12)
        return means, scales, covariance * np.outer(scales, scales)

    def _add_misfits(self) -> None:
        """For each column, how much worse a row fits the other columns than it fits none.

        Each of its scores adds |residual| less |score|, both in units of their spread, which is 0
        where the others cannot predict the score.
        """
        column_of = np.array([self.scores[place].column for place in self.common], dtype=int)
        related, n, dtype = np.unique(column_of), len(self.numbers), self.numbers.dtype
        if len(related) < 2:
            return
        means, scales, correlations = self.correlations()
        _, _, to_residuals = residual_maker(correlations, column_of, n)
        to_columns = 1.0 * (column_of[:, None] == related)  # adds up the scores of each column
        to_residuals *= inverse_roots(
            np.einsum("ij,ij->j", to_residuals, correlations @ to_residuals), 1e-12
        )
        means, scales, to_residuals, to_columns = (
            a.astype(dtype) for a in (means, scales, to_residuals, to_columns)
        )
        standard = ((rows - means) * scales for rows in self.common_rows())
        misfits = np.vstack([(np.abs(x @ to_residuals) - np.abs(x)) @ to_columns for x in standard])
        self.numbers = np.hstack([self.numbers, misfits])
        self.scores += [Score(column, "relation", "misfit") for column in related.tolist()]


def residual_maker(
    correlations: NDArray, column_of: NDArray, n: int
) -> tuple[NDArray, NDArray, NDArray]:
    """The columns; P, the inverse of the ridged correlations; and the matrix that gives residuals.

    For a column's own scores j, the residuals from all the other columns are (P_jj)⁻¹(Px)_j.
    """
    ridge, columns = max(_LEAST_RIDGE, len(column_of) / n), np.unique(column_of)
    inverse = np.linalg.inv(correlations + ridge * np.eye(len(column_of)))
    to_residuals = inverse.copy()
    for j in column_of == columns[:, None]:
        to_residuals[:, j] = inverse[:, j] @ np.linalg.inv(inverse[np.ix_(j, j)])
    return columns, inverse, to_residuals


def _share_scored(column: Column) -> float:
    """Of the rows, those that a dominant value leaves to the other scores."""
    if isinstance(column, Numbers) and column.dominant is not None:
        return float(np.mean(column.values != column.dominant))
    return 1


def _evenly(is_new: NDArray, n_rows: int) -> NDArray:
    sides, n_rows = map(np.flatnonzero, (~is_new, is_new)), max(n_rows, _FEWEST_SAMPLED)
    return np.concatenate(
        [rows[np.linspace(0, len(rows) - 1, min(len(rows), n_rows)).astype(int)] for rows in sides]
    )
