"""The assertion that a new batch is like a reference."""

from typing import Any

from .._drift.check import drift_test
from .._results import MANOVAResult


def assert_no_drift(
    reference: Any,
    new: Any,
    *,
    alpha: float = 0.01,
    clusters: Any = None,
    ignore: Any = (),
    tolerance: Any = 0.0,
    **options: Any,
) -> MANOVAResult:
    """Fail if the rows of ``new`` have drifted from those of ``reference``.

    That is the verdict of :func:`~semimanova.drift_test`: p ≤ ``alpha``, or a column is broken.
    The rows must be independent or, if you pass ``clusters``, the clusters must be. On a fresh
    batch without drift, the assertion fails with a probability of about ``alpha``. Passing does not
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
        of a column of both tables, or an array for each table.
    ignore : list of str, default=()
        Columns to leave out, such as dates, IDs and free text. For an array, give their positions.
    tolerance : float or dict, default=0.0
        How much a column's distribution may change, as a fraction of its rows. Give one number for
        all columns, or a dict by column name. A broken column, such as one that is empty or off by
        orders of magnitude, fails whatever the tolerance.
    **options : dict
        ``statistic`` may be ``"tabular"`` or ``"omnibus"``, and by default suits the table.
        Some warnings about the input make the assertion fail. To accept one, pass its name in
        ``despite``; the failure's message gives the name. Other keywords, such as ``n_jobs``, go to
        :class:`~semimanova.PermutationMANOVA`.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds. Its ``statistic_name`` says which statistic was used.

    Raises
    ------
    AssertionError
        With the p-value, the kind of change, and the columns that changed most and how. Its
        ``result`` is the :class:`~semimanova.DriftResult`.
    ValueError
        If the tables have different columns, or a column cannot be compared (such as dates or IDs).
        Also if no column is broken and there are too few rows for the p-value ever to reach
        ``alpha``.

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
    result = drift_test(
        reference,
        new,
        alpha=alpha,
        clusters=clusters,
        ignore=ignore,
        tolerance=tolerance,
        **options,
    )
    if result.drifted:
        failure = AssertionError(result.message)
        vars(failure)["result"] = result
        raise failure
    return result.test
