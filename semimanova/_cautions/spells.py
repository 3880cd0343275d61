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

_MOST_SPELL_ROWS = 2000
_N_ROW_SUMMARIES = 32  # random sums of a row's features, which keep its distances to the other rows
_N_SHUFFLES = 40
# Neighbours must be closer than shuffled rows by both of these margins.
_LEAST_EXCESS = 0.07  # as a share of their squared distance
_LEAST_EXCESS_SCORE = 3  # in standard deviations
_FEWEST_SPELL_SUBJECTS = 6  # fewer strata, with one run of each label, are sites in a sorted sheet


def warn_of_spells(study: Study) -> None:
    """Warn if a subject's consecutive rows are alike both in y and in their measurements."""
    subjects = _likely_subjects(study)
    if subjects is None or study.clusters is not None:
        return
    # The neighbours of a lone feature are too often alike by chance.
    if study.values.shape[1] == 1 or not _has_spells(study, subjects):
        return
    if study.is_continuous:
        remedy = (
            "Cut y into groups, and pass each combination of subject and group as clusters. If y "
            "is time, use change_test."
        )
    else:
        remedy = (
            "Pass the subjects as strata, and count each subject's samples of one label once, by "
            'passing their combination as clusters: metadata.groupby(["subject", "state"]).'
            "ngroup()."
        )
    within = "the strata" if study.strata is not None else "the categories of a covariate"
    warn(
        Cause.COPIES,
        f"Within {within}, y comes in runs, and neighbouring rows are alike whatever their label, "
        "as a subject's samples over time are. They then count as more evidence than they are, and "
        f"groups that do not differ will often look different. {remedy}",
    )


def _likely_subjects(study: Study) -> NDArray | None:
    """Return the strata, or else the covariate with the most categories, if it has enough."""
    if study.strata is not None:
        return study.strata
    factors = [covariate.values for covariate in study.covariates if not covariate.is_numeric]
    factors = [codes for codes in factors if codes.max() + 1 >= _FEWEST_SPELL_SUBJECTS]
    return max(factors, key=np.max, default=None)


def _has_spells(study: Study, subject_of: NDArray) -> bool:
    """Whether both y and the measurements last within subjects. ``subject_of`` is (samples,)."""
    rows = np.argsort(subject_of, kind="stable")[:_MOST_SPELL_ROWS]
    _, subjects = np.unique(subject_of[rows], return_inverse=True)
    labels = study.labels[rows]
    # Each combination of subject and label that occurs is one cell.
    _, cells = np.unique(subjects * (labels.max() + 1) + labels, return_inverse=True)
    n_runs = np.count_nonzero(np.diff(cells)) + 1
    is_sorted = n_runs == cells.max() + 1
    if is_sorted and subjects.max() + 1 < _FEWEST_SPELL_SUBJECTS:
        return False

    if study.levels is None:
        y = (labels[:, None] == np.unique(labels)).astype(float)
    else:
        y = study.levels[labels, None]
    if not _neighbours_are_alike(y, subjects, sets=subjects):
        return False

    # Neighbours that share a label or a covariate are alike if that has an effect.
    covariates = study.projection.basis[rows] * np.sqrt(len(study.labels))
    projection = Projection(len(rows), subjects, np.hstack([y, covariates]))
    residuals = projection.residuals(_summaries(study, rows))
    sets = subjects if study.is_continuous else cells
    return _neighbours_are_alike(residuals, subjects, sets)


def _summaries(study: Study, rows: NDArray) -> NDArray:
    """Compute random sums of presence and of the logs, as (rows, summaries).

    Each of the two kinds is in units of its spread, and is left out if only the other varies.
    """
    values = study.values[rows].tocsc()
    log_table = LogTable(values, log_transform=values.data.min(initial=1) > 0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (log_table.n_features, _N_ROW_SUMMARIES))
    presence = log_table.indicators() @ signs
    logs = log_table.matrix(log_table.deviations) @ signs
    varying = [part for part in (presence, logs) if np.ptp(part, axis=0).any()]
    if not varying:
        return np.hstack([presence, logs])
    return np.hstack([part / part.std(axis=0).mean() for part in varying])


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
    for _ in range(_N_SHUFFLES):
        random_places = np.argsort(sets + rng.random(len(sets)))
        shuffled[places] = values[random_places]
        by_chance.append(squared_steps(shuffled))
    expected = np.mean(by_chance)
    excess = expected - squared_steps(values)
    needed = max(_LEAST_EXCESS * expected, _LEAST_EXCESS_SCORE * np.std(by_chance), NOTHING_LEFT)
    return bool(excess > needed)
