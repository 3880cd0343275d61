"""The drift check: which statistic a pair of tables gets, and the verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.numerics import usual_float_errors
from .._cautions.causes import Cause
from .._cautions.checks import review_study, review_table
from .._cautions.effort import warn_of_cluster_sizes
from .._cautions.labels import note_missing_names
from .._cautions.record import Caution, notes_of, recorded
from .._followup.repeated_tests import result_on
from .._followup.retests import check_despite
from .._followup.verdict import (
    Claim,
    blocking_doubt,
    build_test,
    check_reach,
    failed_retest,
    leading_kind,
)
from .._input.containers import read_names
from .._input.depth import read_depths
from .._input.distances import PRECOMPUTED
from .._input.limits import check_n_relabellings
from .._input.parameters import check_choice, draw_seed, refuse
from .._input.stray_columns import refuse_id_columns
from .._input.table import read_table
from .._manova import PermutationMANOVA
from .._overall.settings import check_models, check_parameters, metric_of, models_of
from .._overall.statistics import STATISTICS
from .._permutation.procedure import Permuting
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._results import MANOVAResult
from .._scores.log_table import LogTable
from .._selector import takes_logs
from .._study.study import Study
from .._study.table import Names, Table
from .batches import Split, as_tables, column_order, named_as_x, read_clusters, without_columns
from .mixed_tables import holds_only_numbers, read_columns
from .report import MOST_DESCRIBED, ColumnReport
from .result import COLUMNS_SHOWN, WEAK_COLUMNS_SHOWN, DriftResult
from .rounding import store_alike, tied_columns
from .sparse_columns import report_measurements
from .tabular import ScoredColumns
from .tolerance import Tolerance


class _Comparison(NamedTuple):
    """What the test of the whole table and the reports on its columns found."""

    test: MANOVAResult
    reports: list[ColumnReport]
    study: Study | None  # mixed columns make none, and their cautions need no second test
    cautions: list[Caution]


@usual_float_errors()
@single_blas_thread()
def drift_test(
    reference: Any,
    new: Any,
    *,
    alpha: float = 0.01,
    clusters: Any = None,
    ignore: Any = (),
    tolerance: Any = 0.0,
    **options: Any,
) -> DriftResult:
    """Check whether a new batch of rows has drifted from a reference, and in which columns.

    It has drifted if a permutation test of the whole table gives p ≤ ``alpha``, or if one column
    has an adjusted p-value under one in a million. It has also drifted if a column is broken,
    regardless of ``statistic``, ``clusters`` and ``tolerance``. A column is broken if the new
    batch, or one of its clusters, lies far beyond every part of the reference: in its missing or
    repeated values, its categories, or the size of its numbers. It is also broken if it lacks a
    regular value, no longer follows the other columns, or has turned from numbers to text or back.

    The rows must be independent or, if you pass ``clusters``, the clusters must be. A fresh batch
    without drift is then called drifted with a probability of about ``alpha``. Passing does not
    show that nothing changed.

    Parameters
    ----------
    reference : DataFrame, Series, array-like or sparse matrix of shape (n_reference, n_columns)
        Numbers, booleans, text and categories, any of which may be missing.
    new : DataFrame, Series, array-like or sparse matrix of shape (n_new, n_columns)
        The batch to check. If both tables name their columns, they are matched by name.
    alpha : float, default=0.01
        The significance level: a p-value of at most this is a rejection.
    clusters : str or pair of array-like, default=None
        Groups of rows that are not independent, such as those of one day or one user. Give the name
        of a column of both tables, or an array for each table. The test then finds drift only if
        the new clusters differ from the reference's by more than the usual variation between
        clusters.
    ignore : list of str, default=()
        Columns to leave out, such as dates, IDs and free text. For an array, give their positions.
    tolerance : float or dict, default=0.0
        How much a column's distribution may change, as a fraction of its rows: 0.05 allows a change
        in about 5% of them. If it is above 0, a significant p-value counts as drift only if a
        column that is itself significant changed by more. A dict gives each column its own
        tolerance; columns that it does not name get 0. :class:`DriftResult` describes the ``move``
        that measures a change.
    **options : dict
        Parameters of :class:`PermutationMANOVA`. Here the defaults are ``random_state=0``, and
        enough permutations for ``alpha``. The default ``statistic`` is ``"omnibus"`` for
        non-negative numbers with none missing and no clusters, and ``"tabular"`` for any other
        table. ``log_transform=False`` says that the values are logs already. Some warnings about
        the input make the check fail. To accept one, pass its name in ``despite``; the failure's
        message gives the name.

    Returns
    -------
    DriftResult
        Whether the batch has ``drifted``, the ``pvalue``, any ``breaks``, and a table of the
        ``columns``.

    Raises
    ------
    ValueError
        If the tables have different columns, or a column cannot be compared (such as dates or IDs).
        Also if no column is broken and there are too few rows for the p-value ever to reach
        ``alpha``.

    Examples
    --------
    >>> from semimanova import drift_test
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, _ = make_semicontinuous([100], 20, random_state=0)
    >>> drift_test(X[:70], X[70:]).drifted
    False
    >>> X[70:, 3] = 0
    >>> result = drift_test(X[:70], X[70:])
    >>> result.drifted, int(result.columns["column"][0])
    (True, 3)
    """
    despite = options.pop("despite", ())
    statistic = options.pop("statistic", None)
    if statistic is not None:
        check_choice("statistic", statistic, [*STATISTICS, "tabular"])
    overall = statistic if statistic in STATISTICS else "omnibus"
    test = build_test(alpha, {"statistic": overall, **options})
    check_parameters(test, {"clusters": clusters})
    check_choice("target_type", test.target_type, ["groups"])
    if metric_of(test) == PRECOMPUTED:
        refuse("metric", test.metric, "the name of a distance, as a drift check needs the columns")
    check_despite(despite)

    given = as_tables(reference, new)
    with recorded() as about_clusters:
        codes = None if clusters is None else read_clusters(given, clusters)
    tables, names = without_columns(given, ignore, clusters)
    n_rows = [table.shape[0] if table.shape else 0 for table in tables]
    split = Split(np.repeat([False, True], n_rows), codes)
    limits = Tolerance(tolerance, names)
    claim = Claim(False, alpha, despite)
    measurements = _read_measurements(tables, statistic, codes, test)
    if measurements:
        found = _test_measurements(claim, test, measurements, names, split)
    else:
        found = _test_mixed(claim, test, tables, names, split)
    # Cautions about the clusters fail no check, since sound input can get them.
    notes = notes_of(about_clusters) + found.test.notes
    found = found._replace(test=replace(found.test, notes=notes))
    return _verdict(found, claim, test, limits, split)


def _read_measurements(
    tables: list[Any], statistic: str | None, clusters: NDArray | None, test: PermutationMANOVA
) -> list[Table]:
    """Read both tables for a statistic of the overall test, or return [] for the tabular one."""
    if statistic in STATISTICS:
        return _read_tables(tables, test)
    if statistic == "tabular" or clusters is not None or not all(map(holds_only_numbers, tables)):
        return []
    # By default, the tabular statistic takes whatever the overall test would refuse.
    try:
        measurements = _read_tables(tables, test)
    except (TypeError, ValueError):
        return []
    return measurements if any(table.values.nnz for table in measurements) else []


def _read_tables(tables: list[Any], test: PermutationMANOVA) -> list[Table]:
    read = []
    for name, given in zip(("reference", "new"), tables, strict=True):
        with named_as_x(name):
            read.append(read_table(given, log_transform=takes_logs(models_of(test)[0])))
    return read


def _test_measurements(
    claim: Claim, test: PermutationMANOVA, tables: list[Table], names: list[Any], split: Split
) -> _Comparison:
    """Compare two tables of measurements by a statistic of the overall test."""
    reference, new = tables
    with recorded() as cautions:
        values = _stacked(reference, new, split)
        named = reference if reference.names.features else new
        check_models(test, named.names, len(names))
        note_missing_names(reference.names, new.names)
        pooled = Table(values, Names(features=names), container=values, source=named.container)
        study = Study.of(split.layout, pooled, read_depths(values))
        review_study(study)
        log_table = LogTable(values, takes_logs(models_of(test)[0]))
        reports = report_measurements(log_table, names, split)
        del log_table
        if not any(report.is_break for report in reports):
            check_reach(test, study, claim)
        result = result_on(test, study, cautions, level=claim.alpha)
    return _Comparison(result, reports, study, cautions)


def _test_mixed(
    claim: Claim, test: PermutationMANOVA, tables: list[Any], names: list[Any], split: Split
) -> _Comparison:
    """Compare two tables of any kind by the tabular statistic."""
    reference, new = tables
    # These cautions can only bring a failure about, and are then in its message.
    with recorded(silently=True) as cautions:
        columns = read_columns(reference, new, names)
        note_missing_names(read_names(reference), read_names(new))
        warn_of_cluster_sizes(split.layout)
        check_n_relabellings(split.layout.design.n_relabellings(int(test.n_permutations)))
        scored = ScoredColumns(columns, split)
        is_broken = any(report.is_break for report in scored.reports)
        if not is_broken:
            check_reach(test, split.layout, claim)
    seed = draw_seed(test.random_state)
    permuting = Permuting(int(test.n_permutations), seed, test.n_jobs, bool(test.verbose))
    result = scored.result(permuting, cautions)
    with recorded() as missed:
        if claim.holds(result) and not is_broken:
            scored.warn_if_missed()
    result = replace(result, notes=result.notes + notes_of(missed))
    return _Comparison(result, scored.reports, None, missed)


def _stacked(reference: Table, new: Table, split: Split) -> sparse.csc_array:
    """Review both tables, and return their rows as one, with the reference's order of columns."""
    try:
        refuse_id_columns(reference)
    except ValueError as error:
        raise ValueError(
            f"{error} To leave a column out of a drift check, name it in ignore=."
        ) from None
    review_table(reference)
    review_table(new, for_ids=False)  # a column that has only now come to look like IDs has drifted
    order = column_order(reference.names, new.names, reference.values.shape[1], new.values.shape[1])
    values = sparse.csc_array(sparse.vstack([reference.values, new.values[:, order]], format="csc"))
    values.sort_indices()
    if not values.nnz:
        raise ValueError("reference and new contain only zeros. Check how they were read.")
    for _, entries, is_new in tied_columns(values, split.is_new):
        store_alike(entries, is_new)
    values.eliminate_zeros()
    return values


def _verdict(
    found: _Comparison, claim: Claim, test: PermutationMANOVA, limits: Tolerance, split: Split
) -> DriftResult:
    """Decide whether the batch has drifted. It has if there is a message to say why."""
    result = found.test
    reports = sorted(map(limits.described, found.reports), key=lambda report: report.rank)
    message = ""
    if reports[0].is_break:
        message = _failure_message(claim, result, reports)
    elif claim.holds(result) and not any(report.is_beyond_doubt for report in reports):
        cautions = found.cautions
        if limits.covers(reports):  # a missed effect would have been excused if it had been found
            cautions = [caution for caution in cautions if caution.cause != Cause.MISSED]
        message = blocking_doubt(claim, result, cautions)
        if found.study is not None and not message:
            message = failed_retest(claim, test, found.study, result, cautions)
    elif excuse := limits.excuse(reports, result, split, claim.alpha):
        result = replace(result, notes=(*result.notes, excuse))
    else:
        message = _failure_message(claim, result, reports)
    return DriftResult(
        drifted=bool(message),
        pvalue=result.pvalue,
        alpha=claim.alpha,
        breaks=tuple(f"{report.name}: {report.change}" for report in reports if report.is_break),
        columns=ResultTable(_result_columns(reports), result.notes),
        distributions=tuple(report.distribution or {} for report in reports[:MOST_DESCRIBED]),
        test=result,
        message=message,
        notes=result.notes,
    )


def _failure_message(claim: Claim, test: MANOVAResult, reports: Sequence[ColumnReport]) -> str:
    """Say why the check fails. ``reports`` are in their order of rank."""
    # Users match the names of measurements with their quotes, as the manual shows.
    show = str if test.statistic_name == "tabular" else repr
    against_alpha = claim.against_alpha(test)
    if claim.holds(test):
        finding = "is broken" if reports[0].is_break else "has plainly changed"
        lines = [f"The new batch has drifted: a column {finding}, although {against_alpha}."]
    else:
        lines = [f"The new batch has drifted: {against_alpha}.", leading_kind(test)]
    clear = [report for report in reports if report.stands_out]
    if clear:
        lines.append("Columns that stand out:")
        shown = clear[:COLUMNS_SHOWN]
    else:
        lines.append("No single column stands out. Those that changed most:")
        shown = list(reports[:WEAK_COLUMNS_SHOWN])
    for report in shown:
        colon = "" if report.is_about_relation else ":"
        lines.append(f"  {show(report.name)}{colon} {report.change}")
    if len(clear) > COLUMNS_SHOWN:
        lines.append("  and others")
    return "\n".join(lines + [f"Note: {note}" for note in test.notes])


def _result_columns(reports: Sequence[ColumnReport]) -> dict[str, NDArray]:
    changes = [report.change if report.stands_out else "" for report in reports]
    return {
        "column": np.fromiter((report.name for report in reports), object, len(reports)),
        "adjusted_pvalue": np.array([report.adjusted_pvalue for report in reports]),
        "move": np.array([report.move for report in reports]),
        "is_break": np.array([report.is_break for report in reports], bool),
        "change": np.array(changes, dtype=object),
    }
