"""How far each feature changed from the baseline: as observed, and net of the design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._features.effects import Columns, by_group
from .._scores.between_groups import reciprocal
from .._scores.log_table import memberships
from .._scores.projection import NOTHING_LEFT, estimable_inverse, inverse_roots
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


def fold_changes(panel: Panel, logs: VisitLogs, reference: int) -> Columns:
    """Of log₂(x + c), with c the limit of detection, as for the moderated statistic."""
    study, others = panel.study, np.delete(range(len(panel.group_names)), reference)
    names = [panel.group_names[group] for group in others]
    labels = study.labels[study.units.first, None]
    predictors = labels == others if panel.has_groups else study.classes[labels]
    visits = [visit for visit in panel.follow_up if panel.seen_at((panel.baseline, visit)).any()]
    pairs = [(panel.baseline, visit) for visit in visits]
    comparisons = [Comparison(panel, [pair], panel.seen_at(pair)) for pair in pairs]
    if not visits:  # the baseline's subjects were seen only before it
        nothing = np.full((predictors.shape[1], panel.values.shape[1]), np.nan)
        return _named(panel, names, log2_fold_change=nothing, log2_fold_change_se=nothing)
    regression = _Regressions(comparisons, predictors.astype(float))
    found = []
    for block, cube in zip(logs.blocks, logs.cubes([panel.baseline, *visits]), strict=True):
        values = np.logaddexp(cube, logs.limits[block]) / np.log(2)
        values[np.isinf(values)] = 0  # missed visits, and features that never occur
        found.append(regression(values[1:] - values[0]))
    changes, errors = np.concatenate(found, axis=2)
    return _named(panel, names, log2_fold_change=changes, log2_fold_change_se=errors)


def _named(panel: Panel, groups: list[str], **kinds: NDArray) -> Columns:
    if panel.has_groups:
        return by_group(groups, **kinds)
    return {kind: rows[0] for kind, rows in kinds.items()}


class _Visit(NamedTuple):
    comparison: Comparison
    columns: NDArray  # the predictors, net of the design
    solver: NDArray  # (units, predictors): the slopes are its products with the changes
    precisions: NDArray  # of each slope, and 0 where the visit cannot tell it
    df: int

    @classmethod
    def of(cls, comparison: Comparison, predictors: NDArray) -> "_Visit":
        columns = comparison.projection.residuals(predictors[comparison.units])
        noise = NOTHING_LEFT * len(predictors) * np.ptp(predictors) ** 2
        inverse, is_told, rank = estimable_inverse(columns.T @ columns, noise)
        precisions, df = is_told * reciprocal(inverse.diagonal()), comparison.projection.rank - rank
        return cls(comparison, columns, columns @ inverse, precisions, int(df))

    def scales(self) -> tuple[float, NDArray]:
        """What makes up for the fit in the residuals: on average, and in each unit's own."""
        left = 1 - self.comparison.projection.leverages() - (self.columns * self.solver).sum(axis=1)
        return np.sqrt(len(left) / self.df) if self.df else 0, inverse_roots(left, NOTHING_LEFT)


class _Regressions:
    """At each visit, of the changes on ``predictors``. A slope is averaged by its precision.

    Each unit counts once in the standard error, with its residuals at all its visits. The error is
    the larger of two: with one variance for all units, and with each unit's own (HC2). The first
    fails where a small group varies more, and the second where it has next to no residuals.
    """

    def __init__(self, comparisons: Sequence[Comparison], predictors: NDArray) -> None:
        self._visits = [_Visit.of(comparison, predictors) for comparison in comparisons]
        self._totals = np.sum([visit.precisions for visit in self._visits], axis=0)
        self._weights, self._n_residuals = np.zeros(predictors.shape), np.zeros(len(predictors))
        for visit in self._visits:
            self._weights[visit.comparison.units] += self._influence(visit)
            self._n_residuals[visit.comparison.units] += visit.precisions.any() and visit.df > 0

    def _influence(self, visit: _Visit) -> NDArray:
        return visit.solver * visit.precisions * reciprocal(self._totals)

    def __call__(self, changes: NDArray) -> NDArray:
        """From (visits, subjects, features), slopes and errors as (2, predictors, features)."""
        n, k, n_features = len(self._weights), len(self._totals), changes.shape[2]
        slopes, pooled, by_unit = (np.zeros((*shape, n_features)) for shape in [(k,), (n,), (n, k)])
        for own, visit in zip(changes, self._visits, strict=True):
            comparison, influence = visit.comparison, self._influence(visit)
            own = comparison.projection.residuals(comparison.for_units(own[comparison.subjects]))
            slopes += influence.T @ own
            left, (scale, scales) = own - visit.columns @ (visit.solver.T @ own), visit.scales()
            pooled[comparison.units] += visit.precisions.any() * scale * left
            by_unit[comparison.units] += (influence * scales[:, None])[..., None] * left[:, None]
        squares, df = np.square(self._weights), max(visit.df for visit in self._visits)
        variances = np.square(pooled).sum(axis=0) / max(np.square(self._n_residuals).sum(), 1)
        own_df = np.square(squares.sum(axis=0)) * reciprocal(np.square(squares).sum(axis=0)) - 1
        variances = np.maximum(
            np.outer(squares.sum(axis=0) * _variance_of_t(np.array(df)), variances),
            _variance_of_t(own_df.clip(1, max(df, 1)))[:, None] * np.square(by_unit).sum(axis=0),
        )
        found = np.array([slopes, np.sqrt(variances) if df else np.nan * variances])
        return np.where(self._totals[:, None] > 0, found, np.nan)


def _variance_of_t(df: NDArray) -> NDArray:
    """So that two standard errors cover about 95% in small studies too."""
    return df / np.maximum(df - 2, 0.5)
