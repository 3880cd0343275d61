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
    floors: NDArray,
    adjustment: Callable,
    name_of: Callable[[Any], str],
    n_groups: int,
) -> None:
    """Warn of pairs that cannot reach the usual level once their p-values are adjusted.

    ``floors`` has each pair's smallest p-value before the adjustment, as (pairs,).
    """
    adjusted_floors = adjustment(floors)
    is_testable = np.array([design.n_partitions > 1 for design in designs])
    stuck = np.flatnonzero(is_testable & (adjusted_floors > USUAL_LEVEL))
    if not len(stuck):
        return

    # Only remedies that can help are named.
    floors_if_enumerated = adjustment(np.array([design.floor for design in designs]))
    if (floors_if_enumerated[stuck] <= USUAL_LEVEL).any():
        remedy = f"Use n_permutations={round(len(designs) / USUAL_LEVEL)} or more"
    else:
        units = "clusters" if designs[0].n_clusters else "samples"
        remedy = f"These groups need more {units}"
    n_with_reference = n_groups - 1
    floor_with_reference = n_with_reference * floors[stuck].min()
    if len(designs) > n_with_reference and floor_with_reference <= USUAL_LEVEL:
        remedy += ". Or pass reference= to test fewer pairs"
    if (false_discovery_control(floors)[stuck] <= USUAL_LEVEL).any():
        remedy += '. Or use adjust="bh"'
    warn(
        Cause.RESOLUTION,
        f"{len(stuck):,} of {len(designs):,} pairs, such as groups {name_of(stuck[0])}, "
        f"cannot reach {USUAL_LEVEL} whatever the data: their smallest adjusted p-value is "
        f"{adjusted_floors[stuck].min():.3g}. {remedy}.",
    )


def warn_of_untestable_pair(why: str, details: str = "") -> None:
    warn(Cause.UNTESTABLE, f"they {why}, so p = 1.{details}")


def warn_if_groups_differ(n_values: int, line_pvalue: float, groups_pvalue: float) -> None:
    """Warn if a numeric term has a far smaller p-value as groups than as a straight line."""
    if groups_pvalue <= min(USUAL_LEVEL, line_pvalue / _MUCH_SMALLER):
        warn(
            Cause.MEASUREMENT,
            f"its {n_values} numbers were tested as a straight line (p = {line_pvalue:.3g}), but "
            f"as groups they differ (p = {groups_pvalue:.3g}). If they are codes, convert them to "
            "text or categories.",
        )
