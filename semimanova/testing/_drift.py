"""The assertion that a new batch is like a reference."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._cautions.checks import CHECKS, review
from .._cautions.columns import warn_of_ids
from .._cautions.matching import note_missing_names
from .._followup.features import features_of
from .._input.alignment import respelling
from .._input.containers import same_names
from .._input.depth import read_depths
from .._input.parameters import check_choice
from .._input.rounding import restore_ties, tied_columns
from .._input.table import Table, read_table
from .._log_table import LogTable
from .._manova import PermutationMANOVA
from .._messages import first_few
from .._report.feature_changes import describe_changes
from .._results import MANOVAResult
from .._run import check_models, check_parameters, models_of
from .._selector import takes_logs
from .._study import Study
from ._verdict import Claim, build_test, check_claim, leading_kind

_PERMUTATIONS_TO_EXPLAIN = 199


def assert_no_drift(
    reference: Any, new: Any, *, alpha: float = 0.01, **options: Any
) -> MANOVAResult:
    """Fail if the rows of ``new`` differ from those of ``reference``: p ≤ ``alpha``.

    Rows must be independent. On a fresh batch without drift, the assertion fails with probability
    up to ``alpha``. Passing does not show that nothing changed.

    Parameters
    ----------
    reference : array-like, DataFrame or sparse matrix of shape (n_reference, n_features)
        Non-negative measurements, with 0 for absent.
    new : array-like, DataFrame or sparse matrix of shape (n_new, n_features)
        The batch to check. If both tables name their columns, they are matched by name.
    alpha : float, default=0.01
        The level of the test.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`. Here the defaults are
        ``statistic="omnibus"`` and ``random_state=0``, with enough permutations for ``alpha``.
        ``log_transform=False`` says that the values are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds.

    Raises
    ------
    AssertionError
        With the p-value, the kind of change, and the features that changed most and how.
    ValueError
        If the tables have different columns, or too few rows ever to reach ``alpha``.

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
    names = next((given for given in (reference, new) if hasattr(given, "columns")), None)
    explain = partial(_explain, names)
    claim = Claim(False, alpha, options.pop("despite", ()), "The new batch has drifted", explain)
    test = build_test(alpha, {"statistic": "omnibus", **options})
    check_parameters(test, {})
    check_choice("target_type", test.target_type, ["groups"])
    return check_claim(claim, test, lambda **_: _stacked(reference, new, names, test))


def _stacked(reference: Any, new: Any, names: Any, test: PermutationMANOVA) -> Study:
    tables, log_transform = [], takes_logs(models_of(test)[0])
    for name, given in {"reference": reference, "new": new}.items():
        try:
            tables.append(read_table(given, log_transform=log_transform))
        except (TypeError, ValueError) as error:
            raise type(error)(f"With {name} as X: {error}") from None
        # IDs always differ, so they show in the reference.
        checks = [c for c in CHECKS if c is not warn_of_ids or given is reference]
        review(Table(given, tables[-1]), checks)
    order = _column_order(reference, new, tables[0].shape[1], tables[1].shape[1])
    values = sparse.csc_array(sparse.vstack([tables[0], tables[1][:, order]], format="csc"))
    values.sort_indices()
    if not values.nnz:
        raise ValueError("reference and new contain only zeros. Check how they were read.")
    labels = np.repeat([0, 1], [table.shape[0] for table in tables])
    for _, entries, is_new in tied_columns(values, labels == 1):
        restore_ties(entries, is_new)
    values.eliminate_zeros()
    check_models(test, names, values.shape[1])
    study = Study(values, values, np.array(["reference", "new"]), labels, read_depths(values))
    review(study)
    return study


def _column_order(reference: Any, new: Any, n_expected: int, n_found: int) -> list[int]:
    """For each column of ``reference``, its position in ``new``."""
    if not (hasattr(reference, "columns") and hasattr(new, "columns")):
        if n_expected != n_found:
            raise ValueError(
                f"reference has {n_expected} columns and new has {n_found}. Pass the same "
                "features, with a row for each sample."
            )
        note_missing_names(reference, new)
        return list(range(n_found))
    expected, found = list(reference.columns), list(new.columns)
    if same_names(expected, found):
        return list(range(n_found))
    known, position = set(expected), {name: place for place, name in enumerate(found)}
    if known != position.keys():
        only_old = [name for name in expected if name not in position]
        only_new = [name for name in found if name not in known]
        remedy = respelling(only_old, only_new) or (
            'If a missing column means not detected, fill it in: reference.align(new, "outer", '
            "axis=1, fill_value=0)."
        )
        raise ValueError(
            "reference and new have different columns. Only in reference: "
            f"{first_few(only_old) or 'none'}. Only in new: {first_few(only_new) or 'none'}. "
            f"{remedy}"
        )
    if not n_expected == n_found == len(known):
        raise ValueError(
            "reference and new list their columns in different orders, and names that repeat "
            "cannot be matched. Make the names unique."
        )
    return [position[name] for name in expected]


def _explain(names: Any, test: PermutationMANOVA, study: Study, result: MANOVAResult) -> str:
    table = LogTable(study.values, takes_logs(models_of(test)[0]))
    found = features_of(study, table, _PERMUTATIONS_TO_EXPLAIN, seed=0, with_ranks=True)
    return f"{leading_kind(result)}\n{describe_changes(names, table, study.labels == 1, found)}"
