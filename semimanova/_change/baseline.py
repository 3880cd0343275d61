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
from .._study.study import Study
from .panel import Panel

_N_PERMUTATIONS = 199
_LOWER_BESIDE_GAPS = 0.1  # in standard deviations
_TREND_OVER_CHANCE = 2
_NEARLY_ALWAYS = 0.9  # a feature in this share of the samples is clear of the limit


def warn_of_different_starts(
    panel: Panel, table: LogTable, at_baseline: Study, is_found: NDArray, *, has_arrivals: bool
) -> bool:
    """Call it for a rejection. ``at_baseline`` is the design of the subjects that attended that.

    A few findings among the features that are clear of the limit settle the main test.
    """
    is_clear = table.feature_counts >= _NEARLY_ALWAYS * table.n_samples
    is_settled = np.count_nonzero(is_found & is_clear) >= FEW and not has_arrivals
    if is_settled or not starts_can_mislead(panel, table, at_baseline):
        return False
    warn(
        Cause.BASELINE,
        "The samples already differ with y at the baseline. A trend that all subjects share can "
        "then lift a feature above the limit of detection in some and not in others, which gives a "
        f"small p-value{', and false arrivals' if has_arrivals else ''}. Trust the features whose "
        "confidence intervals exclude 0, since those allow for it, or test again with only the "
        "features that nearly all samples have.",
    )
    return True


def starts_can_mislead(panel: Panel, table: LogTable, at_baseline: Study) -> bool:
    """Whether the groups differ at the baseline, and share a trend near a limit of detection."""
    if not _has_a_limit(panel, table):
        return False
    abundance = table.abundance().tocsr()
    return _has_a_trend(panel, abundance) and _differ(panel, abundance, at_baseline)


def _has_a_limit(panel: Panel, table: LogTable) -> bool:
    """Whether features are lower in the subjects that sometimes lack them, unlike random gaps."""
    if not table.has_many_zeros:
        return False
    subjects = Units(table.n_samples, panel.subject_of)
    prevalences = sparse.csr_array(subjects.average(table.indicators()))
    means = sparse.csr_array(subjects.average(table.matrix(table.deviations)))
    # Both sums are over the present values, weighted by how often the subject lacks the feature.
    weight = prevalences.sum() - prevalences.multiply(prevalences).sum()
    total = means.sum() - means.multiply(prevalences).sum()
    return bool(total < -_LOWER_BESIDE_GAPS * table.deviations.std() * weight - NOTHING_LEFT)


def _has_a_trend(panel: Panel, abundance: sparse.csr_array) -> bool:
    """Whether at some visit the subjects' changes from the baseline add up to more than chance."""
    n_visits, n_subjects = panel.seen.shape
    sample_of = np.zeros((n_visits, n_subjects), dtype=np.intp)
    sample_of[panel.visit_of, panel.subject_of] = np.arange(len(panel.visit_of))
    for visit in panel.other_visits:
        subjects = np.flatnonzero(panel.seen_at((panel.baseline, visit)))
        changes = (
            abundance[sample_of[visit, subjects]] - abundance[sample_of[panel.baseline, subjects]]
        )
        sums = np.ones(len(subjects)) @ changes
        if sums @ sums > _TREND_OVER_CHANCE * np.square(changes.data).sum():
            return True
    return False


def _differ(panel: Panel, abundance: sparse.csr_array, study: Study) -> bool:
    """A permutation test of the sum of squares between the groups, in log(1 + x / c)."""
    samples = np.flatnonzero(panel.visit_of == panel.baseline)
    one_for_each = samples[np.unique(panel.subject_of[samples], return_index=True)[1]]
    at_baseline = study.units.average(abundance[one_for_each])

    def between_groups(labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, study.units.first], study.levels, study.projection)
        products = at_baseline.T @ Q.reshape(len(Q), -1)
        return np.square(products).sum(axis=0).reshape(Q.shape[1:]).sum(axis=1, keepdims=True)

    level = strict_level(study.design)
    n_groups = study.n_contrasts + 1
    outcome = permutation_test(
        between_groups,
        study.design,
        Permuting(_N_PERMUTATIONS, seed=0, n_jobs=1),
        batch_size=batch_size(len(study.labels), n_groups, abundance.shape[1] * n_groups),
        tolerance=TIE_TOLERANCE,
        stop_after=int(level * (_N_PERMUTATIONS + 1)) + 1,
    )
    return outcome.pvalues[0] <= level
