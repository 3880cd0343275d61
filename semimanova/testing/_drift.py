"""The assertion that a new batch is like a reference."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cautions.checks import CHECKS, review
from .._cautions.columns import warn_of_ids
from .._cautions.matching import note_missing_names
from .._cautions.record import notes_of, recorded
from .._followup.features import features_of
from .._input.batches import column_order, read_clusters, without_columns
from .._input.containers import check_container
from .._input.depth import read_depths
from .._input.limits import check_n_relabellings
from .._input.mixed_tables import ChangedKindError, holds_only_numbers, read_columns
from .._input.parameters import check_choice, check_numbers
from .._input.rounding import restore_ties, tied_columns
from .._input.table import Table, read_table
from .._log_table import LogTable
from .._manova import PermutationMANOVA
from .._numerics import usual_float_errors
from .._permutation.threads import single_blas_thread
from .._report.feature_changes import describe_changes
from .._results import MANOVAResult
from .._run import check_models, check_parameters, models_of
from .._selector import takes_logs
from .._statistics import STATISTICS
from .._study import Study
from ._doubts import check_despite
from ._tabular import TabularTest, largest_move
from ._verdict import Claim, build_test, check_claim, check_reach, leading_kind

_PERMUTATIONS_TO_EXPLAIN = 199


_FAILURE = "The new batch has drifted"
_OF_RELATIONS = ("relation", "relations", "outlyingness")


@usual_float_errors()
def assert_no_drift(
    reference: Any,
    new: Any,
    *,
    alpha: float = 0.01,
    clusters: Any = None,
    ignore: Any = (),
    tolerance: float = 0.0,
    **options: Any,
) -> MANOVAResult:
    """Fail if the rows of ``new`` differ from those of ``reference``: p ≤ ``alpha``.

    Rows, or else clusters, must be independent. On a fresh batch without drift, the assertion fails
    with probability up to ``alpha``. Passing does not show that nothing changed.

    Parameters
    ----------
    reference : DataFrame, array-like or sparse matrix of shape (n_reference, n_columns)
        Numbers, booleans, text and categories, any of which may be missing.
    new : DataFrame, array-like or sparse matrix of shape (n_new, n_columns)
        The batch to check. If both tables name their columns, they are matched by name.
    alpha : float, default=0.01
        The level of the test.
    clusters : str or pair of array-like, default=None
        What rows share, such as a day or a user: a column of both tables, or an array for each.
        The new clusters must then differ from the old by more than clusters differ anyway.
    ignore : list of str, default=()
        Columns to leave out, such as dates, IDs and free text; positions, for arrays.
    tolerance : float, default=0.0
        Above 0, a rejection fails only if some column moved by more than this share of its rows,
        or if the relations between columns lead. A move is the largest gap between cumulative
        shares, or for categories and missing values their total variation.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`, with ``random_state=0`` and enough
        permutations for ``alpha``. ``statistic`` may also be ``"tabular"``, which is the default
        except for non-negative numbers with none missing and no clusters: those get
        ``"omnibus"``. ``log_transform=False`` says that such values are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds. Its ``statistic_name`` says which statistic was used.

    Raises
    ------
    AssertionError
        With the p-value, the kind of change, and the columns that changed most and how. Also if a
        column holds numbers in one table and text in the other.
    ValueError
        If the tables have different columns, or one that cannot be compared, or too few rows ever
        to reach ``alpha``.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.testing import assert_no_drift
    >>> X, _ = make_semicontinuous([100], 20, random_state=0)
    >>> result = assert_no_drift(X[:70], X[70:])
    >>> X[70:, 3] = 1
    >>> assert_no_drift(X[:70], X[70:])
    Traceback (most recent call last):
    AssertionError: The new batch has drifted: p = 0.00... <= alpha = 0.01.
    ...
      3: stuck at 1...
    """
    __tracebackhide__ = True
    share = float(check_numbers("tolerance", tolerance, "a share from 0 to 1", high=1))
    despite, statistic = options.pop("despite", ()), options.pop("statistic", None)
    if statistic is not None:
        check_choice("statistic", statistic, [*STATISTICS, "tabular"])
    test = build_test(
        alpha, {"statistic": statistic if statistic in STATISTICS else "omnibus", **options}
    )
    check_parameters(test, {"clusters": clusters})
    check_choice("target_type", test.target_type, ["groups"])
    check_despite(despite)

    tables, codes = [reference, new], None
    for given in tables:
        if not sparse.issparse(given):
            check_container(given)
    if clusters is not None:
        codes = read_clusters(tables, clusters)
    tables = without_columns(tables, ignore, clusters)
    names = next((given for given in tables if hasattr(given, "columns")), None)
    excuse = partial(_within_tolerance, tables, share) if share else None
    claim = Claim(False, alpha, despite, _FAILURE, partial(_explain, names), excuse)
    if statistic in STATISTICS or (
        statistic is None and codes is None and all(map(holds_only_numbers, tables))
    ):
        try:
            values = _measurements(tables, takes_logs(models_of(test)[0]))
        except (TypeError, ValueError):
            if statistic is not None:
                raise
        else:
            return check_claim(
                claim, test, lambda **_: _stacked(tables, values, codes, names, test)
            )
    return _check_tabular(claim, test, tables, codes)


@single_blas_thread()
def _check_tabular(
    claim: Claim, test: PermutationMANOVA, tables: list[Any], clusters: NDArray | None
) -> MANOVAResult:
    __tracebackhide__ = True
    # Its cautions can only bring a failure about, and are then in its message.
    with recorded(silently=True) as cautions:
        try:
            columns = read_columns(*tables)
        except ChangedKindError as change:
            raise AssertionError(
                f"{_FAILURE}: the kind of a column has changed.\n{change}"
            ) from None
        study = _batches(tables, sparse.csc_array((len(columns[0].is_missing), 0)), clusters)
        check_reach(test, study, claim)
        check_n_relabellings(study.design.n_relabellings(int(test.n_permutations)))
    tabular = TabularTest(columns, study, test)
    if not claim.holds(result := tabular.result(cautions)):
        return claim.fail(result, lambda: f"{leading_kind(result)}\n{tabular.changes()}")
    with recorded() as missed:
        tabular.warn_if_missed()
    for doubt in claim.doubts(result, missed):
        raise claim.distrust(result, doubt)
    return replace(result, notes=result.notes + notes_of(missed))


def _within_tolerance(tables: list[Any], tolerance: float, result: MANOVAResult) -> str:
    if result.leading_component in _OF_RELATIONS:
        return ""
    if (move := result.effect_size.get("largest move")) is None:
        move = largest_move(read_columns(*tables), _labels(tables) == 1)
    excuse = (
        f"The batches differ, but no column moved by more than {move:.2%} of its rows, which is "
        f"within tolerance={tolerance:g}."
    )
    return excuse if move <= tolerance + 1e-12 else ""


def _measurements(tables: list[Any], log_transform: bool) -> list[sparse.csc_array]:
    values = []
    for name, given in zip(("reference", "new"), tables, strict=True):
        try:
            values.append(read_table(given, log_transform=log_transform))
        except (TypeError, ValueError) as error:
            raise type(error)(f"With {name} as X: {error}") from None
    return values


def _stacked(
    tables: list[Any],
    parts: list[sparse.csc_array],
    clusters: NDArray | None,
    names: Any,
    test: PermutationMANOVA,
) -> Study:
    try:
        review(Table(tables[0], parts[0]))
    except ValueError as error:
        raise ValueError(f"{error} Here ignore= leaves a column out.") from None
    # A column that has only now come to look like IDs has drifted.
    review(Table(tables[1], parts[1]), [check for check in CHECKS if check is not warn_of_ids])
    order = column_order(tables[0], tables[1], parts[0].shape[1], parts[1].shape[1])
    values = sparse.csc_array(sparse.vstack([parts[0], parts[1][:, order]], format="csc"))
    values.sort_indices()
    if not values.nnz:
        raise ValueError("reference and new contain only zeros. Check how they were read.")
    for _, entries, is_new in tied_columns(values, _labels(tables) == 1):
        restore_ties(entries, is_new)
    values.eliminate_zeros()
    check_models(test, names, values.shape[1])
    return replace(_batches(tables, values, clusters), columns=getattr(names, "columns", None))


def _batches(tables: list[Any], values: sparse.csc_array, clusters: NDArray | None) -> Study:
    note_missing_names(*tables)
    depths = read_depths(values) if values.nnz else None
    study = Study(
        values, values, np.array(["reference", "new"]), _labels(tables), depths, None, clusters
    )
    review(study)
    return study


def _labels(tables: list[Any]) -> NDArray:
    return np.repeat([0, 1], [t.shape[0] if hasattr(t, "shape") else len(t) for t in tables])


def _explain(names: Any, test: PermutationMANOVA, study: Study, result: MANOVAResult) -> str:
    table = LogTable(study.values, takes_logs(models_of(test)[0]))
    found = features_of(study, table, _PERMUTATIONS_TO_EXPLAIN, seed=0, with_ranks=True)
    return f"{leading_kind(result)}\n{describe_changes(names, table, study.labels == 1, found)}"
