"""What the contrasts and the test of interaction cannot reach or tell, or may misstate."""

import numpy as np
from numpy.typing import NDArray

from ..._base.messages import USUAL_LEVEL, first_few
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
) -> None:
    """Effort is reviewed only where there are findings, or many pairs would give false alarms."""
    if tests["qvalue"].min() <= USUAL_LEVEL:
        warn_of_depth(study, reachable(USUAL_LEVEL, study.design))
        warn_of_cluster_sizes(study)
    review_findings(tests, study, log_table, method, said, can_find=can_find)


def review_interaction(
    study: Study,
    log_table: LogTable,
    cells: Cells,
    statistics: InteractionStatistics,
    method: Method,
) -> None:
    """Say what else an interaction that was found may be."""
    warn_of_depth(study)
    warn_of_cluster_sizes(study)
    if study.totals is not None:
        warn_of_removed_counts(study, study.values.data, study.totals)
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


def note_one_level_features(
    names: Names, fold_changes: list[Intervals], n_levels: int, is_found: NDArray
) -> None:
    """Name the features that change at one level, and are too scarce at another to compare.

    ``fold_changes`` has each pair of groups at each level in turn.
    """
    shape = -1, n_levels, len(is_found)
    low = np.reshape([intervals.low for intervals in fold_changes], shape)
    high = np.reshape([intervals.high for intervals in fold_changes], shape)
    least_changes = np.fmax(np.fmax(low, -high), 0).max(axis=1)  # (pairs, features)
    is_unknown_somewhere = (np.isinf(low) & np.isinf(high)).any(axis=1)
    least_changes = (least_changes * is_unknown_somewhere).max(axis=0) * ~is_found
    hidden = np.argsort(-least_changes, kind="stable")[: np.count_nonzero(least_changes)]
    if len(hidden):
        note(
            Cause.BLIND_SPOT,
            "Some features seem to change at one level of by, and are absent or nearly so at "
            f"another: {first_few(names.of_features(hidden))}. A feature needs a fold change at "
            "both levels to show an interaction. Some of these changes may be chance: test "
            "them with contrast_tests(..., by=).",
        )
