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
_ROWS_LOST = 3
_WORTH_NAMING = 0.2  # a second predictor's part in a relation, against the first one's
# A break takes a real relation, most of which is lost.
_REAL_CORRELATION, MOSTLY = 0.3, 0.5


class Relation(NamedTuple):
    evidence: float  # −log p, that it weakened
    loss: float  # the share of its correlation that is lost, as if so many rows were shuffled
    predictors: list[int]
    is_break: bool


def weakened_relations(
    table: ScoreTable, split: Split, set_aside: Collection[int], is_changed: NDArray, clear: float
) -> dict[int, Relation]:
    """By column. ``clear`` is the evidence that stands out, and ``is_changed`` marks the columns
    whose own values changed, which are the first suspects."""
    split, scores = split.take(table.sampled_rows), table.sample.astype(float)
    scores, varies = _standardized(scores, split.is_new)
    owners = np.array([table.scores[k].column for k in table.common], int)
    found: dict[int, Relation] = {}
    is_used = varies & ~np.isin(owners, list(set_aside))
    needed = np.log(2 * max(len(set(owners)), 1) / CHANCE_OF_A_BREAK)
    for _ in range(_MOST_NAMED):
        if len(set(owners[is_used])) < 2:
            break
        relations = _relations(scores[:, is_used], owners[is_used], split, needed)
        suspects = [column for column, own in relations.items() if own.evidence >= clear]
        if not suspects:
            return relations | found
        blame = _changed_correlations(scores[:, is_used], owners[is_used], split.is_new)
        culprit = max(suspects, key=lambda j: blame[j] * relations[j].loss * (1 + is_changed[j]))
        found[culprit] = relations[culprit]
        is_used &= owners != culprit
    return found


def _standardized(scores: NDArray, is_new: NDArray) -> tuple[NDArray, NDArray]:
    """In place and within each batch, so that no shift or rescaling counts; and which vary."""
    varies = np.ones(scores.shape[1], bool)
    for side in (is_new, ~is_new):
        own = scores[side] - scores[side].mean(axis=0)
        scales = inverse_roots(np.square(own).mean(axis=0), 1e-10)
        scores[side], varies = own * scales, varies & (scales > 0)
    return scores, varies


def _relations(x: NDArray, owners: NDArray, split: Split, needed: float) -> dict[int, Relation]:
    """Each score against its ridge regression on the other columns, fitted without that row."""
    n, correlations, is_new = len(x), x.T @ x / len(x), split.is_new
    columns, inverse, to_residuals = residual_maker(correlations, owners, n)
    members, solved, residuals = 1.0 * (owners[:, None] == columns), x @ inverse, x @ to_residuals
    own_part = (solved * residuals) @ members @ members.T
    leverages = ((solved * x).sum(axis=1, keepdims=True) - own_part) / n
    fitted = _standardized(x - residuals / (1 - leverages).clip(0.01), is_new)[0]
    products = x * fitted
    rho = products.mean(axis=0).clip(0)
    # Each row's influence on the correlations, of which the stronger count for more.
    influence = (rho * (products - rho / 2 * (np.square(x) + np.square(fitted)))) @ members
    before, after = (products[side].mean(axis=0) * rho @ members for side in (~is_new, is_new))
    # Standardizing a small batch by its own noisy spreads loosens even an exact relation.
    influence[is_new] += before.clip(0) * _ROWS_LOST / np.bincount(is_new).min()
    influence = Units(n, split.clusters).average(influence)
    weights, support = rho @ members, -members.T @ (to_residuals * correlations) @ members
    found = {}
    for k, column in enumerate(columns.tolist()):
        evidence = float(-log_ndtr(signed_root(influence[:, k], split.is_new_unit)))
        loss = float(np.clip(1 - after[k] / before[k], 0, 1)) if before[k] > 0 else 0.0
        is_break = evidence >= needed and loss >= MOSTLY
        is_break &= bool(before[k] >= _REAL_CORRELATION * weights[k])
        best = np.argsort(-support[:, k], kind="stable")[:2]
        named = best[(support[best, k] >= _WORTH_NAMING * support[:, k].max()) & (best != k)]
        found[column] = Relation(evidence, loss, columns[named].tolist(), is_break)
    return found


def _changed_correlations(x: NDArray, owners: NDArray, is_new: NDArray) -> NDArray:
    """For each column, how much of its squared correlations with the other columns is lost."""
    before, after = (x[side].T @ x[side] / side.sum() for side in (~is_new, is_new))
    lost = before * (before - after) - 1 / np.count_nonzero(~is_new)
    return np.bincount(owners, (lost * (owners[:, None] != owners)).sum(axis=1)).clip(1e-9)
