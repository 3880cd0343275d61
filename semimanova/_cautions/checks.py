"""The checks that every question runs: on the table, on each column of labels, on the study."""

from .._input.labels import Column
from .._input.table import Table
from .._study.study import Study
from . import adjustment, columns, copies, effort, labels, matching, numbers, spells, tables


def review_table(table: Table, *, for_ids: bool = True, for_empty_samples: bool = True) -> None:
    if for_ids:
        columns.warn_of_ids(table)
    tables.warn_of_distances(table)
    tables.warn_of_totals(table)
    tables.warn_of_ranks(table)
    tables.warn_of_stray_columns(table)
    tables.warn_of_summary_columns(table)
    if for_empty_samples:
        tables.warn_of_empty_samples(table)
    copies.warn_of_rescaled_copies(table)


def review_column(column: Column) -> None:
    matching.warn_of_match(column)
    labels.warn_of_lookalikes(column)
    labels.warn_of_missing_marks(column)
    columns.warn_of_label_columns(column)
    labels.warn_of_odd_groups(column)
    numbers.warn_of_codes(column)
    numbers.warn_of_far_values(column)
    labels.warn_of_misspellings(column)
    numbers.warn_of_numbers_as_text(column)


def review_study(study: Study) -> None:
    review_design(study)
    review_effort(study)


def review_design(study: Study) -> None:
    copies.warn_of_copies(study)
    spells.warn_of_spells(study)
    review_adjustment(study)


def review_adjustment(study: Study) -> None:
    adjustment.warn_of_separate_strata(study)
    adjustment.warn_of_depth_covariates(study)
    adjustment.warn_of_plain_forms(study)
    adjustment.warn_of_interaction(study)
    adjustment.warn_of_immobility(study)


def review_effort(study: Study) -> None:
    """These run small permutation tests of their own, so they take the longest."""
    effort.warn_of_depth(study)
    effort.warn_of_cluster_sizes(study)
