"""How far each feature changed from the baseline: as observed, and net of the design."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._features.effects import Columns, by_group
from .._scores.log_table import LogTable, memberships
from .._scores.projection import NOTHING_LEFT, estimable_inverse
from .changes import VisitLogs, changes_between
from .comparisons import Comparison
from .panel import Panel


def observed_changes(panel: Panel, logs: VisitLogs) -> Columns:
    """Each group's mean relative change, over its subjects that ever had the feature."""
    visits = [panel.baseline, *panel.follow_up]
    seen, subjects = panel.seen[visits], np.arange(len(panel.group_of))
    is_later, means = seen & (seen.cumsum(axis=0) > 1), []
    members = memberships(panel.group_of[None])[0] * is_later.any(axis=0)
    for cube in logs.cubes(visits):
        own_first = cube[seen.argmax(axis=0), subjects]
        changes = sum(
            changes_between(later, own_first)[0][1] * own[:, None]
            for later, own in zip(cube[1:], is_later[1:], strict=True)
        )
        n_having = members @ (cube > -np.inf).any(axis=0)
        means.append(members @ (changes / is_later.sum(axis=0).clip(1)[:, None]) / n_having.clip(1))
    return _named(panel, panel.group_names, change=np.hstack(means))


def fold_changes(panel: Panel, table: LogTable, logs: VisitLogs, reference: int) -> Columns:
    """Of log₂(x + c), with c the limit of detection, as for the moderated statistic."""
    study, others = panel.study, np.delete(range(len(panel.group_names)), reference)
    labels = study.labels[study.units.first, None]
    predictors = labels == others if panel.has_groups else study.classes[labels]
    visits = [visit for visit in panel.follow_up if panel.seen_at((panel.baseline, visit)).any()]
    pairs = [(panel.baseline, visit) for visit in visits]
    comparisons = [Comparison(panel, [pair], panel.seen_at(pair)) for pair in pairs]
    regression = _PooledRegression(comparisons, predictors.astype(float))
    limit, found = table.typical_limit() if table.has_zeros else -np.inf, []
    for block, cube in zip(logs.blocks, logs.cubes([panel.baseline, *visits]), strict=True):
        values = np.logaddexp(cube + table.means[block], limit) / np.log(2)
        values[np.isinf(values)] = 0  # missed visits, and features that never occur
        found.append(regression(values[1:] - values[0]))
    changes, errors = np.concatenate(found, axis=2)
    names = [panel.group_names[group] for group in others]
    return _named(panel, names, log2_fold_change=changes, log2_fold_change_se=errors)


def _named(panel: Panel, groups: list[str], **kinds: NDArray) -> Columns:
    if panel.has_groups:
        return by_group(groups, **kinds)
    return {kind: rows[0] for kind, rows in kinds.items()}


class _PooledRegression:
    """Changes on ``predictors``, with one slope for all visits and a design fitted at each.

    For the standard error each unit counts once, with its mean residual over its visits. Without
    gaps this is the regression of each unit's mean change.
    """

    def __init__(self, comparisons: Sequence[Comparison], predictors: NDArray) -> None:
        (n, k), self._visits = predictors.shape, []
        noise = NOTHING_LEFT * n * np.ptp(predictors) ** 2
        gram, summed = np.zeros((k, k)), np.zeros((n, k))
        self._n_residuals, self._df = np.zeros(n), 0
        for comparison in comparisons:
            columns = comparison.projection.residuals(predictors[comparison.units])
            inverse, _, rank = estimable_inverse(columns.T @ columns, noise)
            df = comparison.projection.rank - int(rank)
            self._visits.append((comparison, columns, inverse, df))
            gram += columns.T @ columns
            summed[comparison.units] += columns
            self._n_residuals[comparison.units] += df > 0
            self._df = max(self._df, df)
        self._inverse, is_told, _ = estimable_inverse(gram, noise)
        self._told = np.where(is_told, 1, np.nan)[:, None]
        self._variance_factors = np.square(summed @ self._inverse).sum(axis=0)

    def __call__(self, changes: NDArray) -> NDArray:
        """From (visits, subjects, features), slopes and errors as (2, predictors, features)."""
        products = np.zeros((len(self._inverse), changes.shape[2]))
        residuals = np.zeros((len(self._n_residuals), changes.shape[2]))
        for own, (comparison, columns, inverse, df) in zip(changes, self._visits, strict=True):
            own = comparison.projection.residuals(comparison.for_units(own[comparison.subjects]))
            products += (product := columns.T @ own)
            if df > 0:
                left = own - columns @ (inverse @ product)
                residuals[comparison.units] += left * np.sqrt(len(own) / df)
        variances = np.square(residuals).sum(axis=0) / max(np.square(self._n_residuals).sum(), 1)
        # The variance of a t distribution, so that two errors cover 95% in small studies too.
        variances *= self._df / max(self._df - 2, 0.5) if self._df else np.nan
        errors = np.sqrt(np.outer(self._variance_factors, variances))
        return self._told * np.array([self._inverse @ products, errors])
