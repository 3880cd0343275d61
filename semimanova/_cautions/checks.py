"""The checks that every question runs: on the table, on each column of labels, on the study."""

from dataclasses import replace

from numpy.typing import NDArray

from .._input.labels import Column
from .._study.layout import Layout
from .._study.study import Study
from .._study.table import DistanceTable, Table
from . import adjustment, columns, copies, effort, labels, numbers, spells, tables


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


def review_column(column: Column, table: Table | None = None) -> None:
    """Review a variable, and look for it among the columns of the ``table``, if there is one."""
    labels.warn_of_match(column)
    labels.warn_of_lookalikes(column)
    labels.warn_of_missing_marks(column)
    if table is not None and table.values.nnz:
        columns.warn_of_label_columns(column, table)
    labels.warn_of_odd_groups(column)
    numbers.warn_of_codes(column)
    numbers.warn_of_far_values(column)
    labels.warn_of_misspellings(column)
    numbers.warn_of_numbers_as_text(column)


def review_study(study: Study) -> None:
    review_design(study)
    review_effort(study)


def review_design(study: Study) -> None:
    with_values = study
    if isinstance(study.table, DistanceTable):
        with_values = replace(study, table=study.table.with_landmarks())
    if with_values.values.nnz:
        copies.warn_of_copies(with_values)
        spells.warn_of_spells(with_values)
    review_adjustment(study, study.depths)


def review_adjustment(layout: Layout, depths: NDArray | None = None) -> None:
    adjustment.warn_of_separate_strata(layout)
    if depths is not None:
        adjustment.warn_of_depth_covariates(layout, depths)
    adjustment.warn_of_plain_forms(layout)
    adjustment.warn_of_interaction(layout)
    adjustment.warn_of_immobility(layout)


def review_effort(study: Study) -> None:
    """These run small permutation tests of their own, so they take the longest."""
    effort.warn_of_depth(study)
    effort.warn_of_cluster_sizes(study)
