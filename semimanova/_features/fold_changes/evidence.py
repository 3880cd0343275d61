"""How strongly the lowered groups still differ, in magnitude and in presence together.

Every array that comes in or goes out is (features,).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ..._base.numerics import reciprocal
from ..._scores.log_table import PRIOR_DF
from ..moderated.statistic import prior_variances
from .regression import Slope

# A gap counts as a value this many standard deviations below the mean of the present ones. That is
# where the limit lies if it cuts off a quarter of a normal distribution.
_GAP_DEPTH = 1.45
_VARIANCE_AT_LIMIT = 0.1  # a value at the limit is known only roughly, however many tie there
_FADING_POWER = 4  # magnitude has the weight 1 − (share at the limit) to this power
_LEAST_VARIANCE = 1e-18
# Lowered values are expectations, and vary less than the real ones with which they are compared.
# This share of the variance that real lowering would add makes up for it.
THINNING_SHARE = 0.5
# SciPy's quantile of t is too slow for every step of a search, and smooth in 1 / df.
_INVERSE_DFS = np.linspace(1e-9, 1 / PRIOR_DF, 200)
_T_QUANTILES = stdtrit(1 / _INVERSE_DFS, 0.975)


class Presence(NamedTuple):
    """The regression of each feature's presence on y, and what is present."""

    estimate: NDArray
    variance: NDArray  # of the estimate, if y has no effect
    prevalence: NDArray
    at_limit: NDArray  # the share of the present values that are at the limit of detection


class Evidence(NamedTuple):
    """The evidence about one candidate for each feature's log fold change."""

    score: NDArray  # positive if the change is larger, and from -1 to 1 within the 95% interval
    width: NDArray  # about how far the candidate must move to change the score by 1

    def take(self, features: NDArray) -> "Evidence":
        return Evidence(self.score[features], self.width[features])


def priors_of(magnitude: Slope, means: NDArray) -> NDArray:
    """Return each feature's prior variance: the typical one of features with similar ``means``."""
    is_measured = (magnitude.df > 0.9) & (magnitude.variance > _LEAST_VARIANCE)
    # Wilson and Hilferty's median of a chi-square, over its mean.
    median_ratios = (1 - 2 / (9 * magnitude.df.clip(min=1))) ** 3
    return prior_variances(means, is_measured * magnitude.variance / median_ratios)


def moderated_variances(magnitude: Slope, priors: NDArray) -> NDArray:
    """Return the variance of one value's log, shrunk toward the prior."""
    squares = magnitude.df * magnitude.variance + PRIOR_DF * priors
    return squares / (magnitude.df + PRIOR_DF) + _LEAST_VARIANCE


def weigh(magnitude: Slope, presence: Presence, priors: NDArray) -> Evidence:
    """Add the differences in magnitude and presence, and divide by the sum's 95% margin of error.

    If the lowering is right, both differences are 0 on average, whatever their weights. The weight
    of presence is the one that also makes up for a limit that is the feature's own. Such a limit
    cuts off more of the lower group's values, and raises the mean of those that are left.
    """
    variance = moderated_variances(magnitude, priors) + _VARIANCE_AT_LIMIT * presence.at_limit
    # Values at the limit no longer follow the lowering, and leave the comparison to presence.
    magnitude_weight = 1 - presence.at_limit**_FADING_POWER
    presence_weight = _GAP_DEPTH * np.sqrt(variance) * reciprocal(presence.prevalence)
    difference = magnitude_weight * magnitude.estimate + presence_weight * presence.estimate

    magnitude_variance = np.square(magnitude_weight) * variance * reciprocal(magnitude.information)
    total_variance = magnitude_variance + np.square(presence_weight) * presence.variance
    # Satterthwaite's degrees of freedom, with the variance of presence taken as known.
    magnitude_share = magnitude_variance * reciprocal(total_variance)
    inverse_df = np.square(magnitude_share) / (magnitude.df + PRIOR_DF)
    margin = np.interp(inverse_df, _INVERSE_DFS, _T_QUANTILES) * np.sqrt(total_variance)
    width = np.where((magnitude.information > 0) & (margin > 0), margin, 1)
    return Evidence(score=difference * reciprocal(margin), width=width)
