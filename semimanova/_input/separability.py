"""Whether y can still be tested once the covariates are allowed for."""

import numpy as np

from .._base.messages import first_few
from .._scores.projection import contrasts
from .._study.covariate_forms import Covariate, most_columns
from .._study.layout import Layout
from .labels import sets_with_several

_FEWEST_IN_ORDER_OF_Y = 10  # fewer values can be in the order of y by chance
_UNITS_PER_CATEGORY = 4  # numbers that repeat this often, on average, act as categories


class InseparableError(ValueError):
    """The covariates leave nothing of y to test."""


def check_separable(layout: Layout) -> None:
    """Raise an ``InseparableError`` if the covariates determine y, or take too many columns."""
    if not layout.is_adjusted:
        return
    projection = layout.projection
    names = first_few(covariate.name for covariate in layout.covariates)
    remedy = (
        "Leave it out: it is completely confounded with y, so their effects cannot be separated."
    )
    for covariate in layout.covariates:
        if _determines(covariate, layout):
            if layout.clusters is None and not covariate.is_numeric:
                remedy += " If it names subjects or sites, pass it as clusters."
            raise InseparableError(
                f"Covariate {covariate.name!r} repeats or determines y. {remedy}"
            )

    n_columns = projection.basis.shape[1]
    most = most_columns(projection, layout.n_contrasts)
    if n_columns > most:
        raise InseparableError(
            f"The covariates ({names}) take {n_columns} columns in the model (a factor with k "
            f"categories takes k - 1), but {layout.units_in_words} can support at most {most}. Use "
            "fewer, merge rare categories, or pass a factor with many levels as strata."
        )

    unit_labels = layout.labels[layout.units.first]
    adjusted_contrasts = contrasts(unit_labels[None], layout.levels, projection)
    if not adjusted_contrasts.any():
        raise InseparableError(
            f"Together, the covariates ({names}) determine y, so an effect of y cannot be told "
            "from theirs. Leave one out."
        )


def _determines(covariate: Covariate, layout: Layout) -> bool:
    """Whether this covariate alone tells each sample's y."""
    unit_labels = layout.labels[layout.units.first]
    unit_values = covariate.values[layout.units.first]
    n_units = len(unit_labels)
    n_values = len(np.unique(unit_values))
    _, codes = np.unique(covariate.values, return_inverse=True)
    if n_values == 1 or sets_with_several(layout.labels, codes):
        return False
    if not covariate.is_numeric or n_units >= _UNITS_PER_CATEGORY * n_values:
        return True

    # Distinct numbers tell any labels apart. They repeat y only if they follow it one to one.
    n_labels = unit_labels.max() + 1
    if n_values != n_labels:
        return False
    if layout.levels is None:
        return True
    # A continuous y is repeated only by a covariate that rises or falls with it throughout.
    _, first_with_label = np.unique(unit_labels, return_index=True)
    steps = np.diff(unit_values[first_with_label])
    is_monotonic = bool((steps > 0).all() or (steps < 0).all())
    return is_monotonic and n_units >= _FEWEST_IN_ORDER_OF_Y
