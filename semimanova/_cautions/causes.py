"""The one list of the causes of cautions, each with the harm that it can do to a verdict."""

from enum import Enum, Flag


class Harm(Flag):
    NONE = 0
    CREATES = 1  # it can make equal groups look different
    HIDES = 2  # it can hide a difference
    BOTH = CREATES | HIDES
    RETESTED = 4  # an assertion settles it, by testing the data as if the doubt were right


class Cause(Enum):
    """Users know one by its ``label``, in ``despite=`` and in ``SemimanovaWarning.cause``."""

    def __init__(self, label: str, harm: Harm) -> None:
        self.label, self.harm = label, harm

    DISTANCES = "distances", Harm.BOTH
    TOTAL = "total", Harm.NONE
    TAXONOMY = "taxonomy", Harm.NONE
    ID_COLUMN = "ID column", Harm.CREATES
    LABEL_COLUMN = "label column", Harm.CREATES
    STRAY_COLUMN = "stray column", Harm.CREATES
    COPIES = "copies", Harm.CREATES
    EMPTY_SAMPLES = "empty samples", Harm.RETESTED
    REORDERED = "reordered", Harm.NONE
    AMBIGUOUS_INDEX = "ambiguous index", Harm.RETESTED
    POSITION = "position", Harm.HIDES
    NO_NAMES = "no names", Harm.NONE
    LOOKALIKE_LABELS = "lookalike labels", Harm.HIDES
    MISSING_AS_TEXT = "missing as text", Harm.BOTH
    MEASUREMENT = "measurement", Harm.HIDES
    GROUPS_OF_ONE = "groups of one", Harm.RETESTED
    COVARIATE = "covariate", Harm.BOTH
    NEVER_COMPARED = "never compared", Harm.HIDES
    IMMOBILE = "immobile", Harm.HIDES
    APPROXIMATE = "approximate", Harm.NONE
    DEPTH = "depth", Harm.RETESTED
    DEPTH_COVARIATE = "depth covariate", Harm.RETESTED
    CLUSTER_SIZES = "cluster sizes", Harm.RETESTED
    SHALLOW_SAMPLES = "shallow samples", Harm.NONE
    TIME = "time", Harm.NONE
    RESOLUTION = "resolution", Harm.NONE
    UNTESTABLE = "untestable", Harm.NONE
    DISTANT_CENTRES = "distant centres", Harm.NONE
    RICHNESS = "richness", Harm.NONE
    COMPOSITION = "composition", Harm.NONE
    LOG_BASE = "log base", Harm.NONE
    SEEN_ONCE = "seen once", Harm.NONE
    VISIT_ORDER = "visit order", Harm.NONE
    BASELINE = "baseline", Harm.NONE
    VARIABILITY = "variability", Harm.NONE
    ARRIVALS = "arrivals", Harm.NONE
    BLIND_SPOT = "blind spot", Harm.NONE
    PENALTY = "penalty", Harm.NONE
    UNSEEN_GROUPS = "unseen groups", Harm.NONE
    MISSED = "missed effect", Harm.HIDES
    FAILURES = "failures", Harm.HIDES
    SPLITTER = "splitter", Harm.CREATES
    ASYMPTOTIC = "asymptotic", Harm.CREATES
