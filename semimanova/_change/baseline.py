"""Groups that differ at the baseline, which can pass for a difference in change.

A constant factor cancels from a change only above the limit of detection. Near it, a trend that all
subjects share lifts a feature into view in one group and not in the other.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cautions.causes import Cause
from .._cautions.effort import strict_level
from .._cautions.missed import FEW
from .._cautions.record import warn
from .._permutation.procedure import Permuting, permutation_test
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.log_table import LogTable
from .._scores.projection import NOTHING_LEFT, Units, contrasts
from .._study.layout import Layout
from .panel import Panel

_N_PERMUTATIONS = 199
# A table has a limit of detection if its logs are this many standard deviations lower beside gaps.
_LOWER_BESIDE_GAPS = 0.1
_TREND_OVER_CHANCE = 2  # the squared sum of the subjects' changes, over the sum of their squares
_CLEAR_PREVALENCE = 0.9  # a feature in this share of the samples is clear of the limit


def warn_of_different_starts(
    panel: Panel, table: LogTable, at_baseline: Layout, is_found: NDArray, *, has_arrivals: bool
) -> bool:
    """Warn if a rejection may be due to differences at the baseline, and return whether it may.

    ``at_baseline`` is the design of the subjects that attended the baseline. A few findings among
    the features that are clear of the limit of detection settle the main test.
    """
    is_clear = table.feature_counts >= _CLEAR_PREVALENCE * table.n_samples
    is_settled = np.count_nonzero(is_found & is_clear) >= FEW and not has_arrivals
    if is_settled or not starts_can_mislead(panel, table, at_baseline):
        return False
    and_arrivals = ", and false arrivals" if has_arrivals else ""
    warn(
        Cause.BASELINE,
        "The samples already differ with y at the baseline. A trend that all subjects share can "
        "then lift a feature above the limit of detection in some and not in others, which gives a "
        f"small p-value{and_arrivals}. Trust the features whose "
        "confidence intervals exclude 0, since those allow for it, or test again with only the "
        "features that nearly all samples have.",
    )
    return True


def starts_can_mislead(panel: Panel, table: LogTable, at_baseline: Layout) -> bool:
    """Tell whether the groups differ at the baseline, and share a trend near a detection limit."""
    if not _has_a_limit(panel, table):
        return False
    abundance = table.abundance().tocsr()
    return _has_a_trend(panel, abundance) and _differ_at_baseline(panel, abundance, at_baseline)


def _has_a_limit(panel: Panel, table: LogTable) -> bool:
    """Tell whether features are lower in the subjects that sometimes lack them.

    That is so under a limit of detection, and not with gaps at random.
    """
    if not table.has_many_zeros:
        return False
    subjects = Units(table.n_samples, panel.subject_of)
    prevalences = sparse.csr_array(subjects.average(table.indicators()))  # (subjects, features)
    means = sparse.csr_array(subjects.average(table.matrix(table.deviations)))
    # Both sums are over the present values, weighted by how often the subject lacks the feature.
    total_weight = prevalences.sum() - prevalences.multiply(prevalences).sum()
    total_deviation = means.sum() - means.multiply(prevalences).sum()
    threshold = -_LOWER_BESIDE_GAPS * table.deviations.std() * total_weight
    return bool(total_deviation < threshold - NOTHING_LEFT)


def _has_a_trend(panel: Panel, abundance: sparse.csr_array) -> bool:
    """Tell whether, at some visit, the changes from the baseline add up to more than chance.

    ``abundance`` is (samples, features).
    """
    sample_of = np.zeros(panel.attended.shape, dtype=np.intp)  # (visits, subjects)
    sample_of[panel.visit_of, panel.subject_of] = np.arange(len(panel.visit_of))
    for visit in panel.other_visits:
        subjects = np.flatnonzero(panel.attended_both((panel.baseline, visit)))
        baseline_samples = sample_of[panel.baseline, subjects]
        visit_samples = sample_of[visit, subjects]
        changes = abundance[visit_samples] - abundance[baseline_samples]
        sums = np.ones(len(subjects)) @ changes
        if sums @ sums > _TREND_OVER_CHANCE * np.square(changes.data).sum():
            return True
    return False


def _differ_at_baseline(panel: Panel, abundance: sparse.csr_array, layout: Layout) -> bool:
    """Tell whether the groups differ at the baseline, by a permutation test.

    The statistic is the sum of squares between the groups in ``abundance``, which holds
    log(1 + x / c) as (samples, features).
    """
    samples = np.flatnonzero(panel.visit_of == panel.baseline)
    _, first_of_subject = np.unique(panel.subject_of[samples], return_index=True)
    at_baseline = layout.units.average(abundance[samples[first_of_subject]])

    def between_groups(labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, layout.units.first], layout.levels, layout.projection)
        products = at_baseline.T @ Q.reshape(len(Q), -1)
        squares = np.square(products).sum(axis=0).reshape(Q.shape[1:])  # (labellings, contrasts)
        return squares.sum(axis=1, keepdims=True)

    level = strict_level(layout.design)
    n_groups = layout.n_contrasts + 1
    outcome = permutation_test(
        between_groups,
        layout.design,
        Permuting(_N_PERMUTATIONS, seed=0, n_jobs=1),
        batch_size=batch_size(len(layout.labels), n_groups, abundance.shape[1] * n_groups),
        tolerance=TIE_TOLERANCE,
        stop_after=int(level * (_N_PERMUTATIONS + 1)) + 1,
    )
    return outcome.pvalues[0] <= level
