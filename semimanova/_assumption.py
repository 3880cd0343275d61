"""The check of the paper's assumption about presence patterns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from ._base.limits import check_limit
from ._base.numerics import usual_float_errors
from ._checked.study import check_training_data
from ._input.parameters import check_choice, check_flag
from ._model.homogeneity import cochran, pearson, suits_pearson
from ._results import AssumptionResult  # pickles of 0.1 look for it here

_MAX_PEARSON_FEATURES = 20  # a million patterns, more than any study has samples


@usual_float_errors()
def presence_assumption_test(
    X: Any, y: Any = None, *, method: str = "auto", log_transform: bool = True
) -> AssumptionResult:
    """Test whether presence/absence patterns with the same richness are equally likely.

    A sample's pattern is the set of features present in it. The likelihood ratio statistic assumes
    that all patterns with the same number of features are equally likely. If that is false, its
    permutation p-value is still exact. But it can miss a difference, because it sees only how many
    features are present and not which ones.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,), default=None
        Each sample's group. The statistic and its degrees of freedom are added over groups.
    method : {"auto", "cochran", "pearson"}, default="auto"
        Cochran's Q takes any number of features, and detects unequal prevalences. Pearson's test on
        whole patterns also detects dependence between features, but needs many samples. ``"auto"``
        takes Pearson's if every group has at least 5 × 2 ** n_features samples.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.

    Returns
    -------
    AssumptionResult
        The ``statistic``, its degrees of freedom ``df``, and the ``pvalue``. These are 0, 0 and 1
        if each sample has either all the features or none.

    Examples
    --------
    >>> from semimanova import presence_assumption_test
    >>> from semimanova.datasets import load_biocrust
    >>> presence_assumption_test(*load_biocrust(return_X_y=True)).pvalue < 0.001
    True
    """
    check_choice("method", method, ["auto", "cochran", "pearson"])
    takes_logs = check_flag("log_transform", log_transform)
    table, _, labels = check_training_data(X, y, log_transform=takes_logs)
    if method == "pearson":
        what = 'method="pearson" would compare all the patterns of {} features'
        check_limit(table.values.shape[1], _MAX_PEARSON_FEATURES, what, 'Use method="cochran".')
    return check_assumption(table.values, labels, method)


def check_assumption(
    values: sparse.csc_array, labels: NDArray, method: str = "auto"
) -> AssumptionResult:
    """Test the assumption in each group of ``values`` (samples, features), and add the tests."""
    if method == "auto":
        method = "pearson" if suits_pearson(values.shape[1], labels) else "cochran"
    test_group = pearson if method == "pearson" else cochran

    present = values.astype(bool).tocsr()
    statistics = []
    dfs = []
    for group in range(labels.max() + 1):
        rows = np.flatnonzero(labels == group)
        statistic, df = test_group(present[rows])
        statistics.append(statistic)
        dfs.append(df)
    total_statistic = sum(statistics)
    total_df = sum(dfs)
    return AssumptionResult(total_statistic, total_df, chi_square_pvalue(total_statistic, total_df))


def chi_square_pvalue(statistic: float, df: int) -> float:
    """Compute a chi-square p-value: 1 if there was nothing to test, and never 0 by underflow."""
    if df == 0:
        return 1.0
    pvalue = stats.chi2.sf(statistic, df)
    return float(max(pvalue, np.finfo(float).tiny))
