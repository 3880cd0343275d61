"""The test's statistics, one a file. ``protocol`` says what each must offer."""

from .adaptive import Adaptive
from .likelihood_ratio import LikelihoodRatio
from .omnibus import Omnibus
from .protocol import Statistic

STATISTICS: dict[str, type[Statistic]] = {
    "likelihood_ratio": LikelihoodRatio,
    "adaptive": Adaptive,
    "omnibus": Omnibus,
}
