"""What the tests of pairs and terms cannot reach or tell, or may misstate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from .._base.messages import USUAL_LEVEL
from .._cautions.causes import Cause
from .._cautions.record import warn
from .._permutation.design import Design

_MUCH_SMALLER = 10  # two p-values on the same data often differ by less


def warn_of_pairs_floor(
    designs: list[Design],
    own_floors: NDArray,
    adjustment: Callable,
    name_of: Callable[[Any], str],
    n_groups: int,
) -> None:
    """``own_floors`` are the pairs' smallest p-values. Only remedies that can help are named."""
    floors = adjustment(own_floors)
    stuck = np.flatnonzero((floors > USUAL_LEVEL) & [d.n_partitions > 1 for d in designs])
    if not len(stuck):
        return
    enumerated = adjustment(np.array([design.floor for design in designs]))
    if (enumerated[stuck] <= USUAL_LEVEL).any():
        remedy = f"Use n_permutations={round(len(designs) / USUAL_LEVEL)} or more"
    else:
        remedy = f"These groups need more {'clusters' if designs[0].n_clusters else 'samples'}"
    n_with_reference = n_groups - 1
    floor_with_reference = n_with_reference * own_floors[stuck].min()
    if len(designs) > n_with_reference and floor_with_reference <= USUAL_LEVEL:
        remedy += ". Or pass reference= to test fewer pairs"
    if (false_discovery_control(own_floors)[stuck] <= USUAL_LEVEL).any():
        remedy += '. Or use adjust="bh"'
    warn(
        Cause.RESOLUTION,
        f"{len(stuck):,} of {len(designs):,} pairs, such as groups {name_of(stuck[0])}, "
        f"cannot reach {USUAL_LEVEL} whatever the data: their smallest adjusted p-value is "
        f"{floors[stuck].min():.3g}. {remedy}.",
    )


def warn_of_untestable_pair(why: str, details: str = "") -> None:
    warn(Cause.UNTESTABLE, f"they {why}, so p = 1.{details}")


def warn_if_groups_differ(n_values: int, of_line: float, of_groups: float) -> None:
    if of_groups <= min(USUAL_LEVEL, of_line / _MUCH_SMALLER):
        warn(
            Cause.MEASUREMENT,
            f"its {n_values} numbers were tested as a straight line (p = {of_line:.3g}), but as "
            f"groups they differ (p = {of_groups:.3g}). If they are codes, convert them to text or "
            "categories.",
        )
