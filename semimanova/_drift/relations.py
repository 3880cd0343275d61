"""Which columns no longer follow the others, as after a broken join.

One shuffled column also spoils the predictions of all that it predicts. So the column that best
explains the change is named and set aside, and the rest are judged again without it.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .._scores.projection import Units, inverse_roots
from .batches import Split
from .evidence import CHANCE_OF_A_BREAK, signed_root
from .scores import ScoreTable, residual_maker

_MOST_NAMED = 8
_ROWS_LOST = 3  # a small batch's correlations are as if about so many of its rows were shuffled
_WORTH_NAMING = 0.2  # a second predictor's part in a relation, against the first one's
# A break takes a real relation, most of which is lost.
_REAL_CORRELATION = 0.3
MOSTLY = 0.5


class Relation(NamedTuple):
    """How much less closely a column follows the others in the new batch."""

    evidence: float  # −log p, that it weakened
    loss: float  # the share of its correlation that is lost, as if so many rows were shuffled
    predictors: list[int]
    is_break: bool
    firm_evidence: float  # the same, allowing for what a small batch loses by chance


def weakened_relations(
    score_table: ScoreTable,
    split: Split,
    set_aside: Collection[int],
    is_changed: NDArray,
    clear: float,
) -> dict[int, Relation]:
    """Judge how each column's relation to the others has weakened, by the column's place.

    ``clear`` is the evidence that stands out. ``is_changed`` marks the columns whose own values
    changed, which are the first suspects.
    """
    split = split.take(score_table.sampled_rows)
    scores = score_table.sample.astype(float)
    varies = _standardize(scores, split.is_new)
    column_of = score_table.columns_of_common()
    is_used = varies & ~np.isin(column_of, list(set_aside))
    needed = np.log(2 * max(len(set(column_of)), 1) / CHANCE_OF_A_BREAK)
    found: dict[int, Relation] = {}
    for _ in range(_MOST_NAMED):
        if len(set(column_of[is_used])) < 2:
            break
        relations = _relations(scores[:, is_used], column_of[is_used], split, needed)
        suspects = [column for column, relation in relations.items() if relation.evidence >= clear]
        if not suspects:
            return relations | found
        blame = _changed_correlations(scores[:, is_used], column_of[is_used], split.is_new)
        culprit = max(suspects, key=lambda j: blame[j] * relations[j].loss * (1 + is_changed[j]))
        found[culprit] = relations[culprit]
        is_used[column_of == culprit] = False
    return found


def _standardize(scores: NDArray, is_new: NDArray) -> NDArray:
    """Standardize (rows, scores) in place within each batch, so that no shift or rescaling counts.

    Returns a mask of the scores that vary in both batches.
    """
    varies = np.ones(scores.shape[1], bool)
    for in_batch in is_new, ~is_new:
        centred = scores[in_batch] - scores[in_batch].mean(axis=0)
        scales = inverse_roots(np.square(centred).mean(axis=0), 1e-10)
        scores[in_batch] = centred * scales
        varies = varies & (scales > 0)
    return varies


def _relations(x: NDArray, column_of: NDArray, split: Split, needed: float) -> dict[int, Relation]:
    """Compare between the batches how well each column's scores correlate with their predictions.

    ``x`` holds standardized scores as (rows, scores), and ``column_of`` has the column of each.
    A break takes the evidence ``needed``.
    """
    is_new = split.is_new
    columns = np.unique(column_of)
    members = (column_of[:, None] == columns).astype(float)  # adds up the scores of each column
    fitted, support = _predict(x, column_of, members)
    _standardize(fitted, is_new)
    products = x * fitted
    # Each score is weighted by its pooled correlation, so that the stronger count for more.
    rho = products.mean(axis=0).clip(0)
    weights = rho @ members
    before = (products[~is_new].mean(axis=0) * rho) @ members
    after = (products[is_new].mean(axis=0) * rho) @ members

    # Each row's influence on those correlations, as (rows, columns).
    influence = (rho * (products - rho / 2 * (np.square(x) + np.square(fitted)))) @ members
    # Standardizing a small batch by its own noisy spreads loosens even an exact relation.
    allowance = np.outer(is_new, before.clip(0) * _ROWS_LOST / np.bincount(is_new).min())
    units = Units(len(x), split.clusters)
    influences = units.average(influence), units.average(influence + allowance)

    found = {}
    for k, column in enumerate(columns.tolist()):
        evidence, firm_evidence = (
            float(-log_ndtr(signed_root(of_units[:, k], split.is_new_unit)))
            for of_units in influences
        )
        loss = float(np.clip(1 - after[k] / before[k], 0, 1)) if before[k] > 0 else 0.0
        was_real = bool(before[k] >= _REAL_CORRELATION * weights[k])
        is_break = firm_evidence >= needed and loss >= MOSTLY and was_real
        predictors = columns[_main_predictors(support[:, k], k)].tolist()
        found[column] = Relation(evidence, loss, predictors, is_break, firm_evidence)
    return found


def _predict(x: NDArray, column_of: NDArray, members: NDArray) -> tuple[NDArray, NDArray]:
    """Predict each score from the other columns, by a ridge regression that leaves out the row.

    ``x`` and the predictions have shape (rows, scores), and ``members`` (scores, columns). Also
    returns how much each column supports the prediction of each other one, as (columns, columns).
    """
    n = len(x)
    correlations = x.T @ x / n
    inverse, to_residuals = residual_maker(correlations, column_of, n)
    solved = x @ inverse
    residuals = x @ to_residuals
    of_same_column = (solved * residuals) @ members @ members.T
    leverages = ((solved * x).sum(axis=1, keepdims=True) - of_same_column) / n
    fitted = x - residuals / (1 - leverages).clip(0.01)
    support = -members.T @ (to_residuals * correlations) @ members
    return fitted, support


def _main_predictors(support: NDArray, predicted: int) -> NDArray:
    """Pick the one or two columns worth naming, from each one's ``support`` for a prediction."""
    best = np.argsort(-support, kind="stable")[:2]
    is_worth_naming = support[best] >= _WORTH_NAMING * support.max()
    return best[is_worth_naming & (best != predicted)]


def _changed_correlations(x: NDArray, column_of: NDArray, is_new: NDArray) -> NDArray:
    """Compute how much of its squared correlations with the other columns each column has lost.

    ``x`` holds standardized scores as (rows, scores). The result is indexed by a column's place.
    """
    before, after = (x[rows].T @ x[rows] / rows.sum() for rows in (~is_new, is_new))
    lost = before * (before - after) - 1 / np.count_nonzero(~is_new)
    lost[column_of[:, None] == column_of] = 0
    return np.bincount(column_of, lost.sum(axis=1)).clip(1e-9)
