"""What a test of change may have missed, and what else its finding may be."""

from dataclasses import replace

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

_RELATIVE_CHANGE = (
    "To ask which features changed relative to the typical one, divide each sample by its "
    "median-of-ratios size factor (as in DESeq2), or by a feature that is known to be stable."
)
_HARMFUL_NOISE = np.log(1.2)  # a smaller ratio of standard deviations hardly moves the level
_CLEAR_OF_THE_LIMIT = np.log(8)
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
    """The cautions of the other tests, on the log ratios of the baseline to the other visits."""

    def at_baseline(logs: VisitLogs | None = None) -> LogTable:
        ratios = layout.units.to_samples(tests.ratios_to_baseline(logs))
        return LogTable(sparse.csc_array(ratios), log_transform=False)

    def with_zeros() -> LogTable | None:
        filled = abundant_with_zeros(measurements, _CLEAR_OF_THE_LIMIT)
        if not filled.values.nnz:
            return None
        start = _at_the_start(panel)
        if start and starts_can_mislead(panel, measurements, start):
            return None
        return at_baseline(VisitLogs(panel, filled))

    layout = panel.layout
    table, is_rejected = at_baseline(), outcome.pvalues[0] <= USUAL_LEVEL
    rows = np.flatnonzero(
        np.resize(panel.attended[panel.baseline] | (not panel.has_y), len(layout.labels))
    )
    if (is_rejected or is_found.any()) and (part := _part_of(layout, rows)):
        warn_of_composition(part, table if part is layout else table.take(rows), _RELATIVE_CHANGE)
    # More visits make a sum of changes vary more, so noise is judged in one comparison.
    fullest = max(tests.comparisons, key=lambda own: (len(own.subjects), len(own.pairs)))
    is_vague = is_rejected and panel.has_y and is_found.sum() < FEW
    if is_vague and (part := _part_of(layout, fullest.subjects)):
        warn_of_variability(part, tests.changes_of(fullest))
    if outcome.min_pvalue <= USUAL_LEVEL:
        remedy = _SEES_CHANGE if panel.attended[panel.baseline].all() else _WITHOUT_LATECOMERS
        # An overall test need not see one feature or two, but it should see many.
        if not is_rejected and is_found.sum() >= FEW:
            is_found = np.zeros_like(is_found)
            remedy = _SEE_THE_FEATURES
        warn_if_missed(
            layout, table, panel.table.names, remedy, said, is_found=is_found, with_zeros=with_zeros
        )
        if not (is_rejected and is_found.any()):  # either alone can come by chance
            warn_of_thin_comparison(layout, said, [own.units for own in tests.by_visit.values()])


def _at_the_start(panel: Panel) -> Layout | None:
    """The design of the subjects that attended the baseline, if they can be compared."""
    if not panel.has_y:
        return None
    return _part_of(panel.layout, np.flatnonzero(panel.attended[panel.baseline]))


def _part_of(layout: Layout, rows: NDArray) -> Layout | None:
    """None if it has nothing to compare. A part may be too small for the covariates."""
    if len(rows) == len(layout.labels):
        return layout
    part = replace(layout, covariates=()).take(rows)
    return part if part.design.n_partitions > 1 else None


def warn_of_variability(layout: Layout, changes: Changes) -> None:
    """The overall statistic also responds to unequal noise. The features' scores do not."""
    groups = layout.in_groups()
    labels = groups.labels[layout.units.first]
    for matrix in changes:
        sizes = _log_noise(matrix, labels)
        if follows_y(
            [layout.units.to_samples(sizes)], layout, strict_level(layout.design), _HARMFUL_NOISE
        ):
            means = np.bincount(labels, sizes) / np.bincount(labels)
            most, least = (plain(groups.classes[k]) for k in (means.argmax(), means.argmin()))
            warn(
                Cause.VARIABILITY,
                f"The groups differ in how much they vary: subjects in {most!r} stray about "
                f"{np.exp(np.ptp(means)):.1f} times as far from their group's mean change as "
                f"those in {least!r}. That alone can give a small p-value. It may be the only "
                "difference here, since hardly any single feature is significant. Do not report "
                "a difference in mean change on this evidence alone.",
            )
            return


def _log_noise(changes: sparse.csc_array, labels: NDArray) -> NDArray:
    """The log of each unit's typical distance from its group's mean change, where one counts."""
    entries, n = changes.tocoo(), len(labels)
    cells = entries.col.astype(np.int64) * (labels.max() + 1) + labels[entries.row]
    sizes = np.bincount(cells)[cells]
    residuals = entries.data - np.bincount(cells, entries.data)[cells] / sizes
    squares = np.square(residuals) * sizes * reciprocal(sizes - 1.0)
    # Against each column's own variance, as the groups may have different features.
    typical = np.bincount(entries.col, squares) * reciprocal(np.bincount(entries.col, sizes > 1))
    ratios = squares * reciprocal(typical)[entries.col]
    n_ratios = np.bincount(entries.row, (sizes > 1) & (typical[entries.col] > 0), n)
    return np.log((1 + np.bincount(entries.row, ratios, n)) / (1 + n_ratios)) / 2


def review_rejections(
    panel: Panel,
    table: LogTable,
    pvalue: float,
    of_arrivals: float | None,
    arrivals: NDArray,
    is_found: NDArray,
) -> None:
    """``arrivals`` names those found. They are not endorsed if the groups start apart."""
    has_arrivals = of_arrivals is not None and of_arrivals <= USUAL_LEVEL
    if not panel.has_y or not (has_arrivals or pvalue <= USUAL_LEVEL or is_found.any()):
        return
    part = _at_the_start(panel)
    if part and warn_of_different_starts(panel, table, part, is_found, has_arrivals=has_arrivals):
        return
    if has_arrivals and pvalue > USUAL_LEVEL:
        warn(
            Cause.ARRIVALS,
            f"{features_in_words(arrivals)} were absent from most subjects at first, and appeared "
            "later. How often they appeared, or in what amounts, depends on y (p = "
            f"{of_arrivals:.3g}). The main test cannot detect such arrivals. The features may be "
            "new, or have been below detection all along.",
        )
