"""Every cause of a caution, with what it can do to a verdict."""

from .record import Doubt, Effect


class Cause(Doubt):
    """Users know one by its ``label``, which is what ``despite=`` takes."""

    DISTANCES = "distances", Effect.BOTH
    TOTAL = "total", Effect.NONE
    TAXONOMY = "taxonomy", Effect.NONE
    ID_COLUMN = "ID column", Effect.CREATES
    LABEL_COLUMN = "label column", Effect.CREATES
    STRAY_COLUMN = "stray column", Effect.CREATES
    COPIES = "copies", Effect.CREATES
    EMPTY_SAMPLES = "empty samples", Effect.RETESTED
    REORDERED = "reordered", Effect.NONE
    AMBIGUOUS_INDEX = "ambiguous index", Effect.RETESTED
    POSITION = "position", Effect.HIDES
    NO_NAMES = "no names", Effect.NONE
    LOOKALIKE_LABELS = "lookalike labels", Effect.HIDES
    MISSING_AS_TEXT = "missing as text", Effect.BOTH
    MEASUREMENT = "measurement", Effect.HIDES
    GROUPS_OF_ONE = "groups of one", Effect.RETESTED
    COVARIATE = "covariate", Effect.BOTH
    NEVER_COMPARED = "never compared", Effect.HIDES
    IMMOBILE = "immobile", Effect.HIDES
    APPROXIMATE = "approximate", Effect.NONE
    DEPTH = "depth", Effect.RETESTED
    DEPTH_COVARIATE = "depth covariate", Effect.RETESTED
    CLUSTER_SIZES = "cluster sizes", Effect.RETESTED
    SHALLOW_SAMPLES = "shallow samples", Effect.NONE
    TIME = "time", Effect.NONE
    RESOLUTION = "resolution", Effect.NONE
    UNTESTABLE = "untestable", Effect.NONE
    DISTANT_CENTRES = "distant centres", Effect.NONE
    COMPOSITION = "composition", Effect.NONE
    SEEN_ONCE = "seen once", Effect.NONE
    ARRIVALS = "arrivals", Effect.NONE
    BLIND_SPOT = "blind spot", Effect.NONE
    MISSED = "missed effect", Effect.HIDES
    FAILURES = "failures", Effect.HIDES
    SPLITTER = "splitter", Effect.CREATES
    ASYMPTOTIC = "asymptotic", Effect.CREATES
