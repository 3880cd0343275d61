"""Assertions that groups differ, or do not."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from .._base.messages import plain
from .._base.numerics import usual_float_errors
from .._features.method import Method
from .._features.procedure import analyse_features
from .._followup.verdict import Claim, build_test, check_claim, leading_kind
from .._manova import PermutationMANOVA
from .._overall.settings import checked_study, models_of
from .._permutation.procedure import Permuting
from .._results import MANOVAResult
from .._scores.log_table import LogTable
from .._selector import takes_logs
from .._study.study import Study

_FEATURES_SHOWN = 5
_FEATURE_PERMUTATIONS = 999


def assert_groups_differ(
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    despite: str | Collection[str] = (),
    **options: Any,
) -> MANOVAResult:
    """Fail unless the test finds a difference between the groups: p ≤ ``alpha``.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    alpha : float, default=0.05
        The significance level: a p-value of at most this is a rejection.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject's samples keep one
        label in every permutation.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Variables to adjust for, such as age or batch. Text, categories and booleans are factors. A
        numeric covariate is fitted as a straight line. If it is skewed, or a line predicts ``y``
        badly, it gets a more flexible form, such as a curve. With any covariates, the p-value is
        approximate.
    despite : str or list of str, default=()
        Some warnings about the input, such as uneven depth, make the assertion fail if they could
        explain its passing. To accept such a warning, pass its name here, as in
        ``despite="depth"``. The failure's message gives the name.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`. Here the defaults are
        ``random_state=0``, enough permutations for ``alpha``, and ``statistic="adaptive"``, or
        ``"omnibus"`` with covariates or a continuous ``y``.
        ``log_transform=False`` says that the values are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds.

    Raises
    ------
    AssertionError
        With the p-value, the strongest component and the top features; or with a caution that
        makes the outcome doubtful.
    ValueError
        If the design or ``n_permutations`` is too small ever to reach ``alpha``.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.testing import assert_groups_differ
    >>> result = assert_groups_differ(*make_semicontinuous(c1=2, random_state=0))
    """
    __tracebackhide__ = True
    claim = Claim(should_differ=True, alpha=alpha, despite=despite)
    return _check(claim, X, y, options, strata=strata, clusters=clusters, covariates=covariates)


def assert_no_group_difference(
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    despite: str | Collection[str] = (),
    **options: Any,
) -> MANOVAResult:
    """Fail if the test finds a difference between the groups: p ≤ ``alpha``.

    Passing does not show that the groups are equal. On fresh data with no difference, the
    assertion fails with probability up to ``alpha``. It raises the same errors as
    :func:`assert_groups_differ`.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    alpha : float, default=0.05
        The significance level: a p-value of at most this is a rejection.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject's samples keep one
        label in every permutation.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Variables to adjust for, such as age or batch. Text, categories and booleans are factors. A
        numeric covariate is fitted as a straight line. If it is skewed, or a line predicts ``y``
        badly, it gets a more flexible form, such as a curve. With any covariates, the p-value is
        approximate.
    despite : str or list of str, default=()
        Some warnings about the input, such as uneven depth, make the assertion fail if they could
        explain its passing. To accept such a warning, pass its name here, as in
        ``despite="depth"``. The failure's message gives the name.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`. Here the defaults are
        ``random_state=0``, enough permutations for ``alpha``, and ``statistic="adaptive"``, or
        ``"omnibus"`` with covariates or a continuous ``y``.
        ``log_transform=False`` says that the values are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.testing import assert_no_group_difference
    >>> result = assert_no_group_difference(*make_semicontinuous(random_state=0), alpha=0.01)
    """
    __tracebackhide__ = True
    claim = Claim(should_differ=False, alpha=alpha, despite=despite)
    return _check(claim, X, y, options, strata=strata, clusters=clusters, covariates=covariates)


@usual_float_errors()
def _check(claim: Claim, X: Any, y: Any, options: dict, **design: Any) -> MANOVAResult:
    """Run the overall test, and raise an AssertionError unless it supports the claim."""
    __tracebackhide__ = True
    needs_omnibus = design["covariates"] is not None or options.get("target_type") == "continuous"
    statistic = "omnibus" if needs_omnibus else "adaptive"
    if options.get("metric") is not None:
        statistic = "permanova"
    options = {"statistic": statistic, **options}
    test = build_test(claim.alpha, options)
    read_study = partial(checked_study, test, X, y, **design)
    return check_claim(claim, test, read_study, _explain)


def _explain(test: PermutationMANOVA, study: Study, result: MANOVAResult) -> str:
    """Name the kind of difference and the strongest features, for a failure's message."""
    if not study.values.nnz:  # only the distances are known
        return leading_kind(result)
    log_table = LogTable(study.values, takes_logs(models_of(test)[0]))
    permuting = Permuting(_FEATURE_PERMUTATIONS, seed=0)
    columns = analyse_features(study, log_table, permuting, Method(), study.shown_order)
    strongest_first = np.lexsort((-columns["statistic"], columns["pvalue"]))
    features = ", ".join(
        f"{plain(columns['feature'][row])!r} (adjusted p = {columns['adjusted_pvalue'][row]:.3g})"
        for row in strongest_first[:_FEATURES_SHOWN]
    )
    return f"{leading_kind(result)}\nTop features: {features}."
