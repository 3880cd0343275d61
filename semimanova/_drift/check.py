"""The drift check: which statistic a pair of tables gets, and the verdict."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cautions.checks import review_study, review_table
from .._cautions.matching import note_missing_names
from .._cautions.record import notes_of, recorded
from .._input.containers import check_container
from .._input.depth import read_depths
from .._input.limits import check_n_relabellings
from .._input.parameters import check_choice, check_numbers
from .._input.table import Table, read_table
from .._manova import PermutationMANOVA
from .._overall.retests import check_despite
from .._overall.settings import check_models, check_parameters, models_of
from .._overall.statistics import STATISTICS
from .._overall.verdict import Claim, build_test, check_claim, check_reach, leading_kind
from .._permutation.threads import single_blas_thread
from .._results import MANOVAResult
from .._scores.log_table import LogTable
from .._selector import takes_logs
from .._study.study import Study
from .batches import column_order, read_clusters, without_columns
from .mixed_tables import ChangedKindError, holds_only_numbers, read_columns
from .rounding import restore_ties, tied_columns
from .sparse_columns import most_changed_columns
from .tabular import ScoredColumns, largest_move

_FAILURE = "The new batch has drifted"
# A tolerance limits how far single columns move, so it cannot excuse these.
_OF_RELATIONS = ("relation", "relations", "outlyingness")


def check_drift(
    reference: Any,
    new: Any,
    alpha: float,
    clusters: Any,
    ignore: Any,
    tolerance: float,
    options: dict[str, Any],
) -> MANOVAResult:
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
    claim = Claim(False, alpha, despite, _FAILURE, _explain, excuse)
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
    tabular = ScoredColumns(columns, study)
    if not claim.holds(result := tabular.result(test, cautions)):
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
        review_table(Table(tables[0], parts[0]))
    except ValueError as error:
        raise ValueError(f"{error} Here ignore= leaves a column out.") from None
    # A column that has only now come to look like IDs has drifted.
    review_table(Table(tables[1], parts[1]), for_ids=False)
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
    review_study(study)
    return study


def _labels(tables: list[Any]) -> NDArray:
    return np.repeat([0, 1], [t.shape[0] if hasattr(t, "shape") else len(t) for t in tables])


def _explain(test: PermutationMANOVA, study: Study, result: MANOVAResult) -> str:
    table = LogTable(study.values, takes_logs(models_of(test)[0]))
    columns = most_changed_columns(study, table)
    # Users match these names with their quotes, as the manual shows.
    changes = ScoredColumns(columns, study, len(columns) / table.n_features).changes(repr)
    return f"{leading_kind(result)}\n{changes}"
