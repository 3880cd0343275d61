"""The assertion that a new batch is like a reference."""

from typing import Any

from .._base.numerics import usual_float_errors
from .._drift.check import check_drift
from .._results import MANOVAResult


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
    return check_drift(reference, new, alpha, clusters, ignore, tolerance, options)
