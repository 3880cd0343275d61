"""What else a small p-value of PERMANOVA may mean."""

import numpy as np

from ..._base.messages import USUAL_LEVEL, plain
from ..._cautions.causes import Cause
from ..._cautions.record import warn
from ..._permutation.procedure import Outcome
from ..._study.study import Study
from .pseudo_f import PseudoF

_HARMFUL_INFLATION = 1.1  # of F; a smaller one is mostly chance


def warn_of_unequal_spread(statistic: PseudoF, study: Study, outcome: Outcome) -> None:
    """Warn if the finding is gone once each group has its own variance, as in Welch's test."""
    if study.is_continuous or outcome.pvalues[0] > USUAL_LEVEL:
        return
    variances, inflation = statistic.heteroscedasticity(study.labels)
    if inflation < _HARMFUL_INFLATION:
        return
    corrected = outcome.observed[0] / inflation
    if np.mean(outcome.null_distribution >= corrected) > USUAL_LEVEL / 2:
        noisiest = plain(study.classes[variances.argmax()])
        warn(
            Cause.VARIABILITY,
            f"The samples of {noisiest!r} are more scattered than the others, and that group is "
            "small. That alone could give this p-value, even if the groups have the same centre. "
            "Report spread_test with the same metric beside it, and look at plot.samples.",
        )
