"""The overall test's statistics, by the names that users give. Each follows ``protocol``."""

from .adaptive.statistic import Adaptive
from .likelihood_ratio import LikelihoodRatio
from .omnibus.statistic import Omnibus
from .permanova.statistic import Permanova
from .protocol import Statistic

STATISTICS: dict[str, type[Statistic]] = {
    "likelihood_ratio": LikelihoodRatio,
    "adaptive": Adaptive,
    "omnibus": Omnibus,
    "permanova": Permanova,
}
