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
# Neighbours must be closer than shuffled rows by this share of their squared distance, and by so
# many standard deviations.
_LEAST_EXCESS, _LEAST_SCORE = 0.07, 3
_FEWEST_SUBJECTS = 6  # fewer strata, with one run of each label, are the sites of a sorted sheet


def warn_of_spells(study: Study) -> None:
    """Neighbours are rows that follow one another within a subject."""
    subjects = _likely_subjects(study)
    # The neighbours of a lone feature are too often alike by chance.
    if subjects is None or study.clusters is not None or study.values.shape[1] == 1:
        return
    rows = np.argsort(subjects, kind="stable")[:_MOST_ROWS]
    subjects = np.unique(subjects[rows], return_inverse=True)[1]
    labels = study.labels[rows]
    if study.levels is None:
        y = 1.0 * (labels[:, None] == np.unique(labels))
    else:
        y = study.levels[labels, None]
    cells = np.unique(subjects * (labels.max() + 1) + labels, return_inverse=True)[1]
    is_sorted = np.count_nonzero(np.diff(cells)) == cells.max()
    if is_sorted and subjects.max() + 1 < _FEWEST_SUBJECTS:
        return
    if not _neighbours_are_alike(y, subjects, subjects):
        return
    # Neighbours that share a label or a covariate are alike if that has an effect.
    covariates = study.projection.basis[rows] * np.sqrt(len(study.labels))
    projection = Projection(len(rows), subjects, np.hstack([y, covariates]))
    residuals = projection.residuals(_summaries(study, rows))
    if not _neighbours_are_alike(residuals, subjects, subjects if study.is_continuous else cells):
        return
    remedy = (
        "Pass the subjects as strata, and count each subject's samples of one label once, by "
        'passing their combination as clusters: metadata.groupby(["subject", "state"]).ngroup().'
    )
    if study.is_continuous:
        remedy = (
            "Cut y into groups, and pass each combination of subject and group as clusters. If y "
            "is time, use change_test."
        )
    within = "the strata" if study.strata is not None else "the categories of a covariate"
    warn(
        Cause.COPIES,
        f"Within {within}, y comes in runs, and neighbouring rows are alike whatever their label, "
        "as a subject's samples over time are. They then count as more evidence than they are, and "
        f"groups that do not differ will often look different. {remedy}",
    )


def _likely_subjects(study: Study) -> NDArray | None:
    """The strata, or else the covariate with the most categories, if it has enough."""
    if study.strata is not None:
        return study.strata
    factors = [covariate.values for covariate in study.covariates if not covariate.is_numeric]
    factors = [codes for codes in factors if codes.max() + 1 >= _FEWEST_SUBJECTS]
    return max(factors, key=np.max, default=None)


def _summaries(study: Study, rows: NDArray) -> NDArray:
    """(rows, summaries) of presence and of the logs, each in units of its own spread."""
    values = study.values[rows].tocsc()
    table = LogTable(values, log_transform=values.data.min(initial=1) > 0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (table.n_features, _SUMMARIES))
    parts = [table.indicators() @ signs, table.matrix(table.deviations) @ signs]
    return np.hstack(
        [part / part.std(axis=0).mean() for part in parts if np.ptp(part, axis=0).any()] or parts
    )


def _neighbours_are_alike(values: NDArray, subjects: NDArray, sets: NDArray) -> bool:
    """Whether a subject's consecutive rows are closer than they are once shuffled within ``sets``.

    ``values`` is (rows, columns), and its rows are sorted by subject.
    """
    is_next = np.diff(subjects) == 0

    def squared_steps(ordered: NDArray) -> float:
        return np.square(np.diff(ordered, axis=0)[is_next]).sum()

    rng = np.random.default_rng(0)
    places = np.argsort(sets, kind="stable")
    shuffled = np.empty_like(values)
    by_chance = []
    for _ in range(_SHUFFLES):
        shuffled[places] = values[np.argsort(sets + rng.random(len(sets)))]
        by_chance.append(squared_steps(shuffled))
    excess = np.mean(by_chance) - squared_steps(values)
    least = max(_LEAST_EXCESS * np.mean(by_chance), _LEAST_SCORE * np.std(by_chance), NOTHING_LEFT)
    return bool(excess > least)
