"""The typical feature's fold change, and whether most features agree with the precise ones on it.

The common factor is a median in which precise features count most. Those are mostly the abundant
ones, so an abundant minority that changes together can pass for the typical feature.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import fdtrc

from .._scores.between_groups import reciprocal
from .._scores.projection import NOTHING_LEFT, contrasts
from .._study.study import Study
from .common_factor import MIN_FEATURES, weighted_median
from .fold_changes.intervals import Intervals

_MEDIAN_OVER_MEAN = 1.25  # the ratio of their standard errors
_ROUNDS = 3  # of taking a median again, without the features that drew it aside
_FEWEST_TO_VOTE = 3  # a feature with fewer detections' worth says nothing about the factor
_SHARE_LIGHT = 2 / 3
_LEVEL = 0.01
# Shares of the features that differ from the common factor, and would not from the majority's.
_DOUBTFUL_SHARE = 0.06
_PLAIN_SHARE = 0.15


class Disagreement(NamedTuple):
    """Between the features that set the common factor and the majority."""

    fold: float
    majority: NDArray | None  # a mask of the features that go with it, if the matter is plain


def less_typical_change(found: Intervals, weights: NDArray) -> Intervals:
    """Subtract the median of the log fold changes, in which each feature has one of ``weights``.

    Changes in one direction draw a median after them. So it is taken again, without the features
    whose intervals exclude it.
    """
    weights = weights * _is_seen(found)
    if not weights.any():
        return found
    typical = float(weighted_median(found.estimate, weights))
    kept = weights
    for _ in range(_ROUNDS):
        agrees = found.holds(typical)
        if (weights * agrees).any():
            kept = weights * agrees
        typical = float(weighted_median(found.estimate, kept))
    error = _MEDIAN_OVER_MEAN * np.linalg.norm(kept * found.errors()) / kept.sum()
    net = found.less(typical, float(error))
    return net._replace(estimate=np.where(_is_seen(found), net.estimate, found.estimate))


def _is_seen(found: Intervals) -> NDArray:
    """A feature that both groups lack has the estimate 0, and no limits."""
    is_open = np.isinf(found.low) & np.isinf(found.high)
    return ~np.isnan(found.estimate) & ~(is_open & (found.estimate == 0))


def find_disagreement(
    study: Study,
    abundance: sparse.csc_array,
    weightings: list[NDArray],
    compare: Callable[[int, int], Intervals],
) -> Disagreement | None:
    """Whether a factor, given by its weights on the features, is far from the plain median.

    ``abundance`` is log(1 + x / c), as (samples, features). ``compare`` gives the fold changes
    between two groups. It is called only if the groups differ significantly in how their samples
    set the two kinds of features apart, since features vary together from sample to sample.
    """
    # The slope of log(1 + x / c) against log x.
    responses = sparse.csc_array(
        (-np.expm1(-abundance.data), abundance.indices, abundance.indptr), abundance.shape
    )
    slopes = np.ones(abundance.shape[0]) @ responses
    votes = np.ones(abundance.shape[0]) @ abundance >= _FEWEST_TO_VOTE * np.log(2)
    if np.count_nonzero(votes) < MIN_FEATURES:
        return None
    for weights in filter(np.any, weightings):
        # The majority is judged first by the features that count least.
        light = votes & (weights <= np.quantile(weights[votes], _SHARE_LIGHT) * (1 + NOTHING_LEFT))
        apart = abundance @ ((light / light.sum() - weights / weights.sum()) * reciprocal(slopes))
        pvalue, lowest, highest = _compare_groups(study, apart)
        if pvalue > _LEVEL:
            continue
        found = compare(highest, lowest)
        is_seen = _is_seen(found)
        if not (weights[is_seen].any() and light[is_seen].any()):
            continue
        of_weights = float(weighted_median(found.estimate, weights * is_seen))
        of_light = float(np.median(found.estimate[light & is_seen]))
        if disagreement := _judge(found, votes & is_seen, of_weights, of_light):
            return disagreement
    return None


def _judge(
    found: Intervals, votes: NDArray, of_weights: float, of_light: float
) -> Disagreement | None:
    """By how many of the features that have ``votes`` the weighted median would call changed.

    The majority's median is sought from that of the light features, without those that side with
    the weighted median. Where the changes spread evenly, no majority is left, and none is typical.
    """

    def disagreement(
        centre: float, least_share: float, mask: NDArray | None
    ) -> Disagreement | None:
        is_wronged = found.holds(centre) & ~found.holds(of_weights)
        fold = float(np.exp(min(abs(centre - of_weights), 99)))
        return Disagreement(fold, mask) if is_wronged[votes].mean() >= least_share else None

    in_doubt = disagreement(of_light, _DOUBTFUL_SHARE, None)
    of_majority = of_light
    for _ in range(_ROUNDS):
        majority = ~_sides_with(found, of_weights, of_majority)
        if majority[votes].mean() <= 0.5:
            return in_doubt
        of_majority = float(np.median(found.estimate[votes & majority]))
    return (
        disagreement(of_majority, _PLAIN_SHARE, majority)
        or disagreement(of_majority, _DOUBTFUL_SHARE, None)
        or in_doubt
    )


def _sides_with(found: Intervals, one: float, other: float) -> NDArray:
    """A mask of the features that are nearer to ``one`` value, and precise enough to tell."""
    is_nearer = np.abs(found.estimate - one) < np.abs(found.estimate - other)
    return is_nearer & (found.errors() < abs(one - other))


def _compare_groups(study: Study, values: NDArray) -> tuple[float, int, int]:
    """The F test of one value for each sample, and the labels fitted lowest and highest."""
    labels = study.labels[study.units.first]
    residuals = study.projection.residuals(study.units.average(values[:, None]))[:, 0]
    Q = contrasts(labels[None], study.levels, study.projection)[:, 0]
    fitted = Q @ (Q.T @ residuals)
    n_contrasts = np.count_nonzero(Q.any(axis=0))
    df = study.projection.rank - n_contrasts
    between = fitted @ fitted
    within = max(residuals @ residuals - between, NOTHING_LEFT * between)
    if not (df > 0 and within > 0):
        return 1, 0, 0
    means = np.bincount(labels, fitted) / np.bincount(labels)
    pvalue = fdtrc(n_contrasts, df, between / n_contrasts / (within / df))
    return float(pvalue), int(means.argmin()), int(means.argmax())
