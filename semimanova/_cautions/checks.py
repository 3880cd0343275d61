"""The one list of checks. Each runs on whatever is read that has the type of its parameter."""

from collections.abc import Callable, Iterable

from .._input.labels import Column
from .._input.table import Table
from .._panel import Panel
from .._study import Study
from . import adjustment, columns, copies, effort, labels, matching, numbers, tables, visits

OF_EFFORT: list[Callable] = [effort.warn_of_depth, effort.warn_of_cluster_sizes]
CHECKS: list[Callable] = [
    columns.warn_of_ids,
    tables.warn_of_distances,
    tables.warn_of_totals,
    tables.warn_of_ranks,
    tables.warn_of_stray_columns,
    tables.warn_of_empty_samples,
    copies.warn_of_rescaled_copies,
    matching.warn_of_match,
    labels.warn_of_lookalikes,
    labels.warn_of_missing_marks,
    columns.warn_of_label_columns,
    labels.warn_of_odd_groups,
    numbers.warn_of_codes,
    numbers.warn_of_far_values,
    labels.warn_of_misspellings,
    numbers.warn_of_numbers_as_text,
    copies.warn_of_identical_copies,
    adjustment.warn_of_separate_strata,
    adjustment.warn_of_depth_covariates,
    adjustment.warn_of_plain_forms,
    adjustment.warn_of_interaction,
    adjustment.warn_of_immobility,
    *OF_EFFORT,
    visits.warn_of_single_visits,
    visits.warn_of_unshared_visits,
    visits.warn_of_changing_depth,
    visits.warn_of_changing_replicates,
]


def review(subject: Table | Column | Study | Panel, checks: Iterable[Callable] = CHECKS) -> None:
    for check in checks:
        if isinstance(subject, next(iter(check.__annotations__.values()))):
            check(subject)
