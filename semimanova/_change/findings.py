"""What a test of change may have missed, and what else its finding may be."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import USUAL_LEVEL, features_in_words, plain
from .._base.numerics import reciprocal
from .._cautions.causes import Cause
from .._cautions.effort import follows_y, strict_level
from .._cautions.missed import FEW, abundant_with_zeros, warn_if_missed, warn_of_thin_comparison
from .._cautions.record import Caution, warn
from .._features.cautions import warn_of_composition
from .._permutation.procedure import Outcome
from .._scores.log_table import LogTable
from .._study.layout import Layout
from .baseline import starts_can_mislead, warn_of_different_starts
from .changes import Changes, VisitLogs
from .panel import Panel
from .panel_tests import PanelTests

_HARMFUL_NOISE = np.log(1.2)  # a smaller ratio of standard deviations hardly moves the level
_CLEAR_OF_THE_LIMIT = np.log(8)  # the zeros of a feature this far above detection count as losses

_RELATIVE_CHANGE = (
    "To ask which features changed relative to the typical one, divide each sample by its "
    "median-of-ratios size factor (as in DESeq2), or by a feature that is known to be stable."
)
_SEES_CHANGE = (
    "Divide each subject's values at a later visit by its values at the baseline, and pass those "
    "ratios to feature_tests."
)
_SEE_THE_FEATURES = (
    "The overall p-value misses them. Report the findings in the result's features and arrivals."
)
_WITHOUT_LATECOMERS = "Test again with only the subjects that attended the baseline."


def review_findings(
    panel: Panel,
    measurements: LogTable,
    tests: PanelTests,
    outcome: Outcome,
    is_found: NDArray,
    said: list[Caution],
) -> None:
    """Give the cautions of the other tests, on the log ratios of the baseline to the other visits.

    ``is_found`` marks the significant features, and ``said`` holds the cautions given so far.
    """
    layout = panel.layout
    ratios = _ratios_to_baseline(panel, tests)
    is_rejected = outcome.pvalues[0] <= USUAL_LEVEL
    has_few_findings = is_found.sum() < FEW
    if is_rejected or is_found.any():
        _review_composition(panel, ratios)
    if is_rejected and has_few_findings and panel.has_y:
        _review_variability(layout, tests)
    if outcome.min_pvalue > USUAL_LEVEL:
        return

    if not is_rejected and not has_few_findings:
        # An overall test need not see one feature or two, but it should see many.
        is_found = np.zeros_like(is_found)
        remedy = _SEE_THE_FEATURES
    elif panel.attended[panel.baseline].all():
        remedy = _SEES_CHANGE
    else:
        remedy = _WITHOUT_LATECOMERS
    with_zeros = partial(_ratios_with_zeros, panel, measurements, tests)
    warn_if_missed(
        layout, ratios, panel.table.names, remedy, said, is_found=is_found, with_zeros=with_zeros
    )
    if not (is_rejected and is_found.any()):  # either alone can come by chance
        compared = [comparison.units for comparison in tests.by_visit.values()]
        warn_of_thin_comparison(layout, said, compared)


def _ratios_to_baseline(panel: Panel, tests: PanelTests, logs: VisitLogs | None = None) -> LogTable:
    """Return the mean log ratios of the baseline to the other visits, as (rows, features).

    The rows are those of ``panel.layout``.
    """
    ratios = panel.layout.units.to_samples(tests.ratios_to_baseline(logs))
    return LogTable(sparse.csc_array(ratios), log_transform=False)


def _ratios_with_zeros(panel: Panel, measurements: LogTable, tests: PanelTests) -> LogTable | None:
    """Return the log ratios with the zeros of abundant features taken at the limit of detection.

    Return None if there are no such zeros, or if the groups' starting points can mislead.
    """
    filled = abundant_with_zeros(measurements, _CLEAR_OF_THE_LIMIT)
    if not filled.values.nnz:
        return None
    start = _at_the_start(panel)
    if start is not None and starts_can_mislead(panel, measurements, start):
        return None
    return _ratios_to_baseline(panel, tests, VisitLogs(panel, filled))


def _at_the_start(panel: Panel) -> Layout | None:
    """Return the layout of the subjects that attended the baseline, if they can be compared."""
    if not panel.has_y:
        return None
    return _part_of(panel.layout, np.flatnonzero(panel.attended[panel.baseline]))


def _part_of(layout: Layout, rows: NDArray) -> Layout | None:
    """Return the layout of some of the rows, or None if they have nothing to compare."""
    if len(rows) == len(layout.labels):
        return layout
    part = replace(layout, covariates=()).take(rows)  # it may be too small for the covariates
    return part if part.design.n_partitions > 1 else None


def _review_composition(panel: Panel, ratios: LogTable) -> None:
    """Warn if the typical feature changes too. With y, only subjects with a baseline count."""
    layout = panel.layout
    attended = panel.attended[panel.baseline]
    if not panel.has_y or attended.all():
        warn_of_composition(layout, ratios, _RELATIVE_CHANGE)
        return
    rows = np.flatnonzero(attended)
    part = _part_of(layout, rows)
    if part is not None:
        warn_of_composition(part, ratios.take(rows), _RELATIVE_CHANGE)


def _review_variability(layout: Layout, tests: PanelTests) -> None:
    # More visits make a sum of changes vary more, so noise is judged in one comparison.
    fullest = max(
        tests.comparisons, key=lambda comparison: (len(comparison.subjects), len(comparison.pairs))
    )
    part = _part_of(layout, fullest.subjects)
    if part is not None:
        warn_of_variability(part, tests.changes_of(fullest))


def warn_of_variability(layout: Layout, changes: Changes) -> None:
    """Warn of unequal noise, to which the overall statistic responds and the features' do not."""
    groups = layout.in_groups()
    labels = groups.labels[layout.units.first]
    level = strict_level(layout.design)
    for matrix in changes:
        log_noise = _log_noise(matrix, labels)
        if follows_y([layout.units.to_samples(log_noise)], layout, level, _HARMFUL_NOISE):
            means = np.bincount(labels, log_noise) / np.bincount(labels)
            noisiest = plain(groups.classes[means.argmax()])
            quietest = plain(groups.classes[means.argmin()])
            warn(
                Cause.VARIABILITY,
                f"The groups differ in how much they vary: subjects in {noisiest!r} stray about "
                f"{np.exp(np.ptp(means)):.1f} times as far from their group's mean change as "
                f"those in {quietest!r}. That alone can give a small p-value. It may be the only "
                "difference here, since hardly any single feature is significant. Do not report "
                "a difference in mean change on this evidence alone.",
            )
            return


def _log_noise(changes: sparse.csc_array, labels: NDArray) -> NDArray:
    """Compute the log of each unit's typical distance from its group's mean change, as (units,).

    ``changes`` is (units, columns), and only its stored entries count. ``labels`` is (units,).
    """
    n_units = len(labels)
    entries = changes.tocoo()
    units = entries.row
    columns = entries.col

    # Each combination of column and group is one cell.
    cells = columns.astype(np.int64) * (labels.max() + 1) + labels[units]
    cell_sizes = np.bincount(cells)[cells]
    cell_means = np.bincount(cells, entries.data)[cells] / cell_sizes
    # The factor n / (n - 1) makes each square an estimate of its cell's variance.
    squares = np.square(entries.data - cell_means) * cell_sizes * reciprocal(cell_sizes - 1.0)

    # Each square is set against its column's variance, as the groups may have different features.
    has_replicate = cell_sizes > 1
    variances = np.bincount(columns, squares) * reciprocal(np.bincount(columns, has_replicate))
    ratios = squares * reciprocal(variances)[columns]
    is_counted = has_replicate & (variances[columns] > 0)

    # One more ratio of 1 keeps the mean defined for a unit that has none.
    sums = 1 + np.bincount(units, ratios, minlength=n_units)
    n_ratios = 1 + np.bincount(units, is_counted, minlength=n_units)
    return np.log(sums / n_ratios) / 2


def review_rejections(
    panel: Panel,
    log_table: LogTable,
    pvalue: float,
    arrivals_pvalue: float | None,
    arrivals: NDArray,
    is_found: NDArray,
) -> None:
    """Warn if a finding may come from different starts, or else if only the arrivals differ.

    ``arrivals`` names the features that were found to arrive.
    """
    has_arrivals = arrivals_pvalue is not None and arrivals_pvalue <= USUAL_LEVEL
    has_finding = has_arrivals or pvalue <= USUAL_LEVEL or is_found.any()
    if not panel.has_y or not has_finding:
        return
    start = _at_the_start(panel)
    if start is not None:
        has_warned = warn_of_different_starts(
            panel, log_table, start, is_found, has_arrivals=has_arrivals
        )
        if has_warned:
            return
    if has_arrivals and pvalue > USUAL_LEVEL:
        warn(
            Cause.ARRIVALS,
            f"{features_in_words(arrivals)} were absent from most subjects at first, and appeared "
            "later. How often they appeared, or in what amounts, depends on y (p = "
            f"{arrivals_pvalue:.3g}). The main test cannot detect such arrivals. The features may "
            "be new, or have been below detection all along.",
        )
