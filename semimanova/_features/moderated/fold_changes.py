"""Fold changes and their standard errors, from a regression of abundance on y and the design."""

import numpy as np
from numpy.typing import NDArray

from ..._base.messages import plain
from ..._scores.projection import NOTHING_LEFT, estimable_inverse
from ..._scores.standardized_logs import PRIOR_DF
from ..._scores.weighted_logs import WeightedLogs
from ..._study.study import Study
from ..common_factor import CommonMove
from ..effects import Columns, by_group, describe
from .statistic import ModeratedStatistics, prior_variances


def describe_moderated(
    study: Study,
    statistics: ModeratedStatistics,
    move: CommonMove | None,
    order: list[int],
) -> tuple[Columns, Columns]:
    """As ``describe`` does, with reads at one depth, and with the fold changes last."""
    table, scores = statistics.by_sample, statistics.scores
    if study.clusters is not None:
        scores = study.scores_of(table)
    described, effects = describe(table, study, scores, move, order)
    if study.is_continuous:
        (changes,), (errors,) = _log2_fold_changes(
            study, statistics, study.classes[study.labels, None].astype(float), move
        )
        return described, {"log2_fold_change": changes, "log2_fold_change_se": errors}
    indicators = 1.0 * (study.labels[:, None] == order[1:])
    changes, errors = _log2_fold_changes(study, statistics, indicators, move)
    names = [plain(study.classes[group]) for group in order[1:]]
    return described, effects | by_group(
        names, log2_fold_change=changes, log2_fold_change_se=errors
    )


def _log2_fold_changes(
    study: Study, statistics: ModeratedStatistics, predictors: NDArray, move: CommonMove | None
) -> tuple[NDArray, NDArray]:
    """And their standard errors, each with a row for each column of ``predictors``.

    Those are the indicators of all groups but the reference, or a continuous y. Both are NaN for a
    group that the design never compares with the reference.
    """
    part, rows, first = statistics.abundance, statistics.abundances, study.units.first
    fitted, table = move and move.of_presence, statistics.by_sample
    if not (table.has_zeros or isinstance(table, WeightedLogs)):  # then c is no limit of detection
        part, rows, fitted = (
            statistics.magnitude,
            statistics.scores.deviations,
            move and move.of_logs,
        )
    columns = study.projection.residuals(predictors[first])
    noise = NOTHING_LEFT * len(columns) * np.ptp(predictors) ** 2
    inverse, is_told, rank = estimable_inverse(columns.T @ columns, noise)
    products = rows.of(slice(None), 1) @ columns * (part.totals > 0)[:, None]
    changes = products @ inverse
    within = part.totals - np.einsum("fk,fk->f", changes, products)
    within *= within > NOTHING_LEFT * part.totals
    df = study.projection.rank - rank
    # The labels are known here, so the prior can be free of the differences between groups.
    priors = prior_variances(part.means, within / df if df else part.variances)
    # This is the variance of the posterior t, so that two errors cover 95% in small groups too.
    variances = (within + PRIOR_DF * priors) / (df + PRIOR_DF - 2)
    if fitted is not None:
        changes -= np.outer(part.slopes, fitted[first] @ columns @ inverse)
    scales = np.where(is_told, 1 / np.log(2), np.nan)[:, None]
    return scales * changes.T, scales * np.sqrt(np.outer(inverse.diagonal(), variances))
