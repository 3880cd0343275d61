"""Where the paper's statistic, or its chi-square, can mislead."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh
from scipy.stats import chi2

from .._base.messages import USUAL_LEVEL, first_few
from .._scores.log_table import LogTable
from .._study.study import Study
from .causes import Cause
from .record import note, warn

OTHER_STATISTIC = 'statistic="omnibus"'
SEES_PRESENCE = f" {OTHER_STATISTIC} also sees which features are present."
KEEPS_ALL = "ShrunkSemicontinuousGaussian"
_SWAMPING_RATIO = 30  # on variances near 1, the criterion gives a penalty of 5 to 10
_ABSURD_DEVIANCE = 30  # for each present value; it is about 3 for an ordinary one
_NEARLY_SINGULAR = 1e-3  # an eigenvalue of the correlations
_SECONDS_WORTH_TELLING = 5  # a longer silence before the run starts looks like a hang
_TOLERABLE_LEVEL = 0.07  # the real level of a nominal 0.05 at which the chi-square misleads


def warn_of_dropped_features(log_table: LogTable, n_kept: int, remedy: str = KEEPS_ALL) -> None:
    n_occurring = np.count_nonzero(log_table.feature_counts)
    if 0 < 2 * n_kept < n_occurring:
        warn(
            Cause.BLIND_SPOT,
            "Most features were dropped from the model of the non-zero values (the Gaussian "
            f"part): it keeps {n_kept} of the {n_occurring} that occur. {remedy} uses them all.",
        )


def warn_of_swamping(penalty: float, variances: NDArray) -> None:
    """The paper's criterion hardly follows the scale of the data. ``variances`` is (features,)."""
    typical = np.median(variances) if len(variances) else 0
    if 0 < _SWAMPING_RATIO * typical < penalty:
        warn(
            Cause.PENALTY,
            f"The chosen penalty, {penalty:.3g}, is {penalty / typical:,.0f} times the typical "
            "variance of the logs, so the model's covariance says next to nothing about these "
            "data. The information criterion does not adapt to their scale. To classify or to "
            'score samples, use criterion="cv", or ShrunkSemicontinuousGaussian.',
        )


def warn_if_nearly_singular(covariance: NDArray, deviances: NDArray, n_present: NDArray) -> None:
    """Warn if rows score absurdly low for that reason. The last two arguments are (samples,)."""
    if not (deviances > _ABSURD_DEVIANCE * np.maximum(n_present, 1)).any():
        return
    scales = covariance.diagonal() ** -0.5
    smallest = eigvalsh(covariance * np.outer(scales, scales), subset_by_index=[0, 0])[0]
    if smallest < _NEARLY_SINGULAR:
        warn(
            Cause.PENALTY,
            "The penalty is barely large enough for a positive definite covariance, so ordinary "
            f"samples can score absurdly low, here down to {-deviances.max() / 2:.3g}. To score "
            'new samples, use a larger penalty, PenaltySelector(criterion="cv"), or '
            "ShrunkSemicontinuousGaussian.",
        )


def warn_of_unseen_groups(names: list[Any], fitted: list[Any]) -> None:
    warn(
        Cause.UNSEEN_GROUPS,
        f"None of the groups in y ({first_few(names)}) was seen in fit, which had "
        f"{first_few(fitted)}. The samples were scored as of a new group. Check the labels, or use "
        "a splitter that keeps each group in the training rows, such as StratifiedKFold.",
    )


def tell_blind_spots(log_table: LogTable, n_kept: int, assumption_pvalue: float) -> None:
    """Say what the likelihood ratio cannot see in this table."""
    warn_of_dropped_features(log_table, n_kept, OTHER_STATISTIC)
    if assumption_pvalue <= USUAL_LEVEL:
        note(
            Cause.BLIND_SPOT,
            "The data reject the assumption that all features are equally likely to be present "
            "(see presence_assumption_test). The likelihood ratio sees how many features are "
            f"present and cannot see which, so it can miss a difference; {OTHER_STATISTIC} sees "
            "both.",
        )


def note_strata(study: Study) -> None:
    if study.strata is None or not study.strata.any():
        return
    note(
        Cause.BLIND_SPOT,
        "The likelihood ratio does not remove the differences between strata. If those are "
        f"large, it can miss a difference between groups. The p-value is valid; {OTHER_STATISTIC} "
        'and statistic="adaptive" compare within strata.',
    )


def warn_of_splitter() -> None:
    warn(
        Cause.SPLITTER,
        "A splitter's folds follow the order of the rows, so the p-value is exact only if that "
        "order has nothing to do with the groups. An integer cv has no such limit.",
    )


def warn_of_wilks(log_table: LogTable, n_groups: int, df: int) -> None:
    """Warn if Wilks' chi-square does not hold: it needs no zeros, and n large against p."""
    n = log_table.n_samples
    p = log_table.n_features
    if log_table.sample_counts.min() < p:
        warn(
            Cause.ASYMPTOTIC,
            "With zeros in the table, the asymptotic p-value can be far too small, above all if "
            'features are correlated. method="permutation" is exact.',
        )
        return
    if not df:
        return
    # The statistic is close to chi-square only once it is multiplied by Bartlett's factor.
    bartlett = (n - 1 - (p + n_groups) / 2) / n
    critical_value = chi2.isf(USUAL_LEVEL, df)
    real_level = chi2.sf(bartlett * critical_value, df)
    if real_level > _TOLERABLE_LEVEL:
        warn(
            Cause.ASYMPTOTIC,
            f"With {n} samples for {p} features, the asymptotic p-value is too small: a nominal "
            f'{USUAL_LEVEL} is {real_level:.2f} or more. method="permutation" is exact.',
        )


def warn_of_slow_filter(seconds: float, n_features: int) -> None:
    if seconds > _SECONDS_WORTH_TELLING:
        warn(
            Cause.TIME,
            f"Choosing among {n_features:,} features for the Gaussian part may take "
            f"about {seconds:,.0f} seconds, before any fit. Drop rare features without looking "
            'at the labels, or use statistic="omnibus", which needs no filter.',
        )


def warn_if_no_features(n_kept: int, remedy: str = "") -> None:
    if not n_kept:
        warn(
            Cause.UNTESTABLE,
            "No feature is left for the Gaussian part, so only the number of features present "
            f"in each sample is used. A feature needs present values that vary.{remedy}",
        )
