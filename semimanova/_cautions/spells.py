"""Labels that come in spells within a subject, whose neighbouring samples are alike anyway.

Permuting within a stratum assumes that any order of its labels was as likely as the real one. A
state that lasts, such as a flare of a disease, breaks that. It does harm only if the measurements
last too.
"""

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable
from .._scores.projection import NOTHING_LEFT, Projection
from .._study.study import Study
from .causes import Cause
from .record import warn

_MOST_ROWS = 2000
_SUMMARIES = 32  # random sums of a row's features, which keep its distances to the other rows
_SHUFFLES = 40
# The correlation of neighbours must exceed that of shuffled rows by this much, and by so many of
# their standard deviations.
_LEAST_EXCESS, _LEAST_SCORE = 0.1, 3


def warn_of_spells(study: Study) -> None:
    """Neighbours are rows that follow one another within a stratum."""
    # The neighbours of a lone feature are too often alike by chance.
    if study.strata is None or study.clusters is not None or study.values.shape[1] == 1:
        return
    rows = np.argsort(study.strata, kind="stable")[:_MOST_ROWS]
    strata = np.unique(study.strata[rows], return_inverse=True)[1]
    labels = study.labels[rows]
    y = labels[:, None] == np.unique(labels) if study.levels is None else study.levels[labels, None]
    if not _neighbours_are_alike(Projection(len(rows), strata).residuals(y.astype(float)), strata):
        return
    # Neighbours that share a label are alike if y has an effect, so that is taken out first.
    cells = strata if study.is_continuous else strata * (labels.max() + 1) + labels
    cells = np.unique(cells, return_inverse=True)[1]
    projection = Projection(len(rows), cells, y if study.is_continuous else None)
    if not _neighbours_are_alike(projection.residuals(_summaries(study, rows)), cells):
        return
    remedy = (
        "Count each stratum's samples of one label once, by passing their combination as clusters "
        'too: clusters=metadata.groupby(["subject", "state"]).ngroup().'
    )
    if study.is_continuous:
        remedy = (
            "Cut y into groups, and pass each combination of stratum and group as clusters too. If "
            "y is time, use change_test."
        )
    warn(
        Cause.COPIES,
        "Within the strata, y comes in runs, and neighbouring rows are alike whatever their label, "
        "as a subject's samples over time are. They then count as more evidence than they are, and "
        f"groups that do not differ will often look different. {remedy}",
    )


def _summaries(study: Study, rows: NDArray) -> NDArray:
    """(rows, summaries) of presence and of the logs, each in units of its own spread."""
    values = study.values[rows].tocsc()
    table = LogTable(values, log_transform=values.data.min(initial=1) > 0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (table.n_features, _SUMMARIES))
    parts = [table.indicators() @ signs, table.matrix(table.deviations) @ signs]
    return np.hstack(
        [part / part.std(axis=0).mean() for part in parts if np.ptp(part, axis=0).any()] or parts
    )


def _neighbours_are_alike(residuals: NDArray, sets: NDArray) -> bool:
    """Whether rows that follow one another in a set are more alike than its shuffled rows are."""
    total = np.square(residuals).sum()
    order = np.argsort(sets, kind="stable")
    is_next = np.diff(sets[order]) == 0
    if total <= NOTHING_LEFT or np.bincount(sets).max() < 3:
        return False

    def correlation(rows: NDArray) -> float:
        return np.vdot(residuals[rows[:-1][is_next]], residuals[rows[1:][is_next]]) / total

    rng = np.random.default_rng(0)
    shuffled = [correlation(np.argsort(sets + rng.random(len(sets)))) for _ in range(_SHUFFLES)]
    excess = correlation(order) - np.mean(shuffled)
    return bool(excess > max(_LEAST_EXCESS, _LEAST_SCORE * float(np.std(shuffled))))
