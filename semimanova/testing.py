"""Assertions about groups for test suites, and a Hypothesis strategy for tables with zeros."""

from typing import Any

import numpy as np
from sklearn.base import clone

from ._manova import PermutationMANOVA
from ._posthoc import feature_tests
from ._results import MANOVAResult
from ._strategies import semicontinuous_samples
from ._validation.messages import plain
from ._validation.parameters import check_numbers, refuse
from ._validation.study import check_study
from ._warnings import quiet

__all__ = ["assert_groups_differ", "assert_no_group_difference", "semicontinuous_samples"]

_FEATURES_SHOWN = 5


def assert_groups_differ(
    X: Any, y: Any, *, alpha: float = 0.05, strata: Any = None, clusters: Any = None, **options: Any
) -> MANOVAResult:
    """Fail unless the test finds a difference between the groups: p ≤ ``alpha``.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    alpha : float, default=0.05
        The level of the test.
    strata : array-like of shape (n_samples,), default=None
        Blocks or pairs: labels move only within them.
    clusters : array-like of shape (n_samples,), default=None
        Subjects sampled several times: the samples of one move together.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`. Here the defaults are
        ``statistic="adaptive"`` and ``random_state=0``. ``log_transform=False`` is short for
        the default estimator on values that are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds.

    Raises
    ------
    AssertionError
        With the p-value, the strongest component and the top features.
    ValueError
        If the design or ``n_permutations`` is too small ever to reach ``alpha``.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.testing import assert_groups_differ
    >>> result = assert_groups_differ(*make_semicontinuous(c1=2, random_state=0))
    """
    __tracebackhide__ = True
    return _check(True, X, y, alpha, {"strata": strata, "clusters": clusters}, options)


def assert_no_group_difference(
    X: Any, y: Any, *, alpha: float = 0.05, strata: Any = None, clusters: Any = None, **options: Any
) -> MANOVAResult:
    """Fail if the test finds a difference between the groups: p ≤ ``alpha``.

    Passing does not show that the groups are equal. On fresh data with no difference, the
    assertion fails with probability up to ``alpha``.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    alpha : float, default=0.05
        The level of the test.
    strata : array-like of shape (n_samples,), default=None
        Blocks or pairs: labels move only within them.
    clusters : array-like of shape (n_samples,), default=None
        Subjects sampled several times: the samples of one move together.
    **options : dict
        Parameters of :class:`~semimanova.PermutationMANOVA`. Here the defaults are
        ``statistic="adaptive"`` and ``random_state=0``. ``log_transform=False`` is short for
        the default estimator on values that are logs already.

    Returns
    -------
    MANOVAResult
        The result, if the assertion holds.

    Raises
    ------
    AssertionError
        With the p-value, the strongest component and the top features.
    ValueError
        If the design or ``n_permutations`` is too small ever to reach ``alpha``.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.testing import assert_no_group_difference
    >>> result = assert_no_group_difference(*make_semicontinuous(random_state=0), alpha=0.01)
    """
    __tracebackhide__ = True
    return _check(False, X, y, alpha, {"strata": strata, "clusters": clusters}, options)


def _check(
    should_differ: bool, X: Any, y: Any, alpha: float, design: dict, options: dict
) -> MANOVAResult:
    __tracebackhide__ = True
    if not 0 < check_numbers("alpha", alpha, "above 0 and below 1") < 1:
        refuse("alpha", alpha, "above 0 and below 1")
    for name in options.keys() & {"estimator", "null_estimator"}:
        options[name] = clone(options[name], safe=False)  # nested options would change the caller's
    if "log_transform" in options:
        options["estimator__estimator__log_transform"] = options.pop("log_transform")
    test = PermutationMANOVA(statistic="adaptive", random_state=0).set_params(**options)
    result = test.test(X, y, **design)
    if result.min_pvalue > alpha:
        with quiet():
            study = check_study(X, y, **design, log_transform=test._takes_logs())
        remedy = "more samples"
        if 1 / study.design.n_partitions <= alpha:
            remedy = f"n_permutations={np.ceil(1 / alpha):.0f} or more"
        raise ValueError(
            f"The smallest p-value possible is {result.min_pvalue:.3g}, so this check cannot reach "
            f"alpha={alpha} whatever the data. Use {remedy}, or a larger alpha."
        )
    if (result.pvalue <= alpha) == should_differ:
        return result

    with quiet():
        table = feature_tests(X, y, **design, random_state=0, log_transform=test._takes_logs())
    top = np.argsort(-table["statistic"], kind="stable")[:_FEATURES_SHOWN]
    features = ", ".join(
        f"{plain(table['feature'][j])!r} (adjusted p = {table['adjusted_pvalue'][j]:.3g})"
        for j in top
    )
    name, part = min(result.components.items(), key=lambda item: item[1].pvalue)
    verdict = "No difference between the groups was found" if should_differ else "The groups differ"
    raise AssertionError(
        f"{verdict}: p = {result.pvalue:.4g} {'>' if should_differ else '<='} alpha = {alpha}.\n"
        f"Strongest component: {name} (p = {part.pvalue:.4g}).\nTop features: {features}."
    )
