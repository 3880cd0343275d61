"""What the contrasts and the test of interaction cannot reach or tell, or may misstate."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma

from ..._base.messages import USUAL_LEVEL, first_few, plain
from ..._cautions.causes import Cause
from ..._cautions.effort import reachable, strict_level, warn_of_cluster_sizes, warn_of_depth
from ..._cautions.record import Caution, note, warn
from ..._cautions.runs import tell_resolution
from ..._permutation.design import Design
from ..._permutation.procedure import Permuting, permutation_test
from ..._scores.between_groups import batch_size
from ..._scores.log_table import LogTable
from ..._study.study import Study
from ..._study.table import Names
from ..cautions import (
    FEW_FEATURES,
    is_narrow,
    looks_compositional,
    review_findings,
    warn_of_removed_counts,
)
from ..effects import Columns
from ..fold_changes.intervals import Intervals
from ..method import Method
from .statistic import Cells, InteractionStatistics

FEWEST_PARTITIONS = 10  # with fewer, one labelling in ten or more would give findings by chance
FEWEST_PARTITIONS_IF_EXACT = round(1 / USUAL_LEVEL)
# The largest of m moderated statistics seldom exceeds this multiple of log m by chance.
_STATISTIC_PER_LOG_TESTS = 4
_FEWEST_TESTS = 100
# Ratios of standard deviations.
_HARMFUL_NOISE = 2
_HARMFUL_NOISE_IF_SMALLER = 1.5
_FEWEST_TO_SHOW_NOISE = 20  # features
_N_PERMUTATIONS = 199  # enough for a level of 0.01
_FEWEST_IN_A_FACTOR = 6  # the median of fewer features is no typical one


def warn_of_untestable(reason: str) -> None:
    warn(Cause.UNTESTABLE, f"there is nothing to estimate or test. {reason}")


def tell_resolution_of_comparison(
    design: Design, n_permutations: int, is_approximate: bool
) -> None:
    if is_approximate:
        note(
            Cause.RESOLUTION,
            f"with only {design.n_partitions} distinct permutations, no p-value can be under "
            f"{design.floor:.2g}. The q-values leave the observed labels out of those, and are "
            "approximate. They can reach 0.05 only if several features change.",
        )
        return
    advice = (
        " The fold changes and their limits still hold. For q-values, you need at least three "
        "samples against three, or five pairs."
    )
    tell_resolution(design, n_permutations, has_summary=False, advice=advice)


def review_comparison(
    tests: Columns,
    study: Study,
    log_table: LogTable,
    method: Method,
    said: list[Caution],
    *,
    can_find: bool,
    is_alone: bool,
) -> None:
    """Among several comparisons, only those with findings get a review of their effort.

    Otherwise many pairs would give false alarms.
    """
    has_findings = tests["qvalue"].min() <= USUAL_LEVEL
    if has_findings or is_alone:
        warn_of_depth(study, reachable(USUAL_LEVEL, study.design) if has_findings else USUAL_LEVEL)
        warn_of_cluster_sizes(study)
    if has_findings:
        warn_of_noisy_group(log_table, study.labels, [repr(plain(name)) for name in study.classes])
    review_findings(tests, study, log_table, method, said, can_find=can_find)


def warn_of_noisy_group(log_table: LogTable, cell_of: NDArray, names: list[str]) -> None:
    """Warn if one cell is much noisier than the others, or is noisier and smaller.

    ``cell_of`` is (samples,), and ``names`` describes each cell.
    """
    cells = [log_table.take(np.flatnonzero(cell_of == cell)) for cell in range(len(names))]
    varies = np.all([cell.varies for cell in cells], axis=0)
    if varies.sum() < _FEWEST_TO_SHOW_NOISE:
        return
    # The log of a sum of squares is too small by an amount that its degrees of freedom fix.
    half_dfs = np.array([cell.degrees_of_freedom[varies] for cell in cells]) / 2
    logs = np.log([cell.sums_of_squares[varies] for cell in cells]) - digamma(half_dfs)
    log_deviations = logs.mean(axis=1) / 2
    noisiest = int(log_deviations.argmax())
    ratio = np.exp(log_deviations[noisiest] - np.delete(log_deviations, noisiest).mean())
    sizes = np.bincount(cell_of)
    if sizes[noisiest] > sizes.mean():  # the test is then too cautious, if anything
        return
    if ratio >= (_HARMFUL_NOISE_IF_SMALLER if sizes[noisiest] < sizes.mean() else _HARMFUL_NOISE):
        warn(
            Cause.VARIABILITY,
            f"The replicates of {names[noisiest]} vary about {ratio:.1f} times as much as the "
            "others. In a group that is no larger than they are, that alone can give findings. "
            "Look for a failed sample with plot.samples, and trust only the changes that are far "
            "larger than their confidence intervals are wide.",
        )


def review_interaction(
    study: Study,
    log_table: LogTable,
    cells: Cells,
    statistics: InteractionStatistics,
    method: Method,
    level_names: NDArray,
) -> None:
    """Say what else an interaction that was found may be."""
    warn_of_depth(study)
    warn_of_cluster_sizes(study)
    if study.totals is not None:
        warn_of_removed_counts(study, study.values.data, study.totals)
    names = [
        f"{plain(group)!r} in {plain(level)!r}" for level in level_names for group in study.classes
    ]
    warn_of_noisy_group(log_table, cells.level_of * cells.n_groups + study.labels, names)
    if not log_table.varies.any():
        warn(
            Cause.APPROXIMATE,
            "X holds only presence and absence, so no interaction here means that y multiplies a "
            "feature's prevalence by the same factor at each level. Equal changes in amount or in "
            "odds do not do that, and may be reported as interactions. Pass the measurements.",
        )
    if not method.compositional:
        _warn_of_typical_interaction(study, log_table, cells, statistics)


def _warn_of_typical_interaction(
    study: Study, log_table: LogTable, cells: Cells, statistics: InteractionStatistics
) -> None:
    remedy = "Pass compositional=True to test each feature relative to the typical one."
    if len(statistics.factors.weights) < _FEWEST_IN_A_FACTOR:
        return
    if is_narrow(log_table):
        holds_counts = study.depths is not None or study.totals is not None
        if not looks_compositional(log_table, holds_counts):
            return
        remedy = FEW_FEATURES

    def sizes_of_factors(labellings: NDArray) -> NDArray:
        factors = statistics.factors(cells.shares(labellings))
        return np.square(factors).sum(axis=(0, 1))[:, None]

    level = strict_level(study.design)
    n_values = cells.sizes.size * len(statistics.factors.weights)
    outcome = permutation_test(
        sizes_of_factors,
        study.design,
        Permuting(_N_PERMUTATIONS, seed=0, n_jobs=1),
        batch_size=min(50, batch_size(len(study.labels), cells.n_groups, n_values)),
        tolerance=statistics.tolerance,
        stop_after=int(level * (_N_PERMUTATIONS + 1)) + 1,
    )
    if outcome.pvalues[0] <= level:
        warn(
            Cause.COMPOSITION,
            "The typical feature shows an interaction too. Reads and relative abundances are parts "
            "of one total. If X holds such data, or its samples differ in how much was measured, "
            f"a change in one cell's total makes all features seem to interact. {remedy}",
        )


def warn_of_time_course() -> None:
    warn(
        Cause.APPROXIMATE,
        "The levels of by were permuted within each subject, which assumes that any two of its "
        "samples are equally alike. In a time course, neighbouring visits are more alike, and "
        "interactions are then found too often. If by is time, use change_test.",
    )


def note_open_intervals(
    names: Names, fold_changes: list[Intervals], evidence: NDArray, is_found: NDArray
) -> None:
    """Name the features that plainly change, and are too scarce in some cell to be compared.

    ``evidence``, (features,), is each feature's largest moderated statistic in any comparison.
    """
    is_open = np.any(
        [np.isinf(intervals.high - intervals.low) for intervals in fold_changes], axis=0
    )
    n_tests = max(len(evidence) * len(fold_changes), _FEWEST_TESTS)
    is_plain = evidence >= _STATISTIC_PER_LOG_TESTS * np.log(n_tests)
    hidden = np.flatnonzero(is_open & is_plain & ~is_found)
    if len(hidden):
        hidden = hidden[np.argsort(-evidence[hidden], kind="stable")]
        note(
            Cause.BLIND_SPOT,
            "Some features change with y, but are absent or nearly so from some cells: "
            f"{first_few(names.of_features(hidden))}. Their fold changes have no limit there, so "
            "they can hardly show an interaction. contrast_tests(X, y, by=by) tests their changes "
            "at each level, and with y and by swapped it compares the levels within each group.",
        )
