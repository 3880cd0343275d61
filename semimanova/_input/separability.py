"""Whether y can still be tested once the covariates are allowed for."""

import numpy as np

from .._base.messages import first_few
from .._scores.projection import contrasts
from .._study.covariate_forms import Covariate, most_columns
from .._study.layout import Layout
from .labels import sets_with_several

_FEWEST_TO_RANK = 10  # fewer values can be in the order of y by chance


class InseparableError(ValueError):
    """The covariates leave nothing of y to test."""


def check_separable(layout: Layout) -> None:
    if not layout.is_adjusted:
        return
    projection, n_columns = layout.projection, layout.projection.basis.shape[1]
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
    if n_columns > (most := most_columns(projection, layout.n_contrasts)):
        raise InseparableError(
            f"The covariates ({names}) take {n_columns} columns in the model (a factor with k "
            f"categories takes k - 1), but {layout.units_in_words} can support at most {most}. Use "
            "fewer, merge rare categories, or pass a factor with many levels as strata."
        )
    if not contrasts(layout.labels[None, layout.units.first], layout.levels, projection).any():
        raise InseparableError(
            f"Together, the covariates ({names}) determine y, so an effect of y cannot be told "
            "from theirs. Leave one out."
        )


def _determines(covariate: Covariate, layout: Layout) -> bool:
    labels, values = layout.labels[layout.units.first], covariate.values[layout.units.first]
    n_values = len(np.unique(values))
    codes = np.unique(covariate.values, return_inverse=True)[1]
    if n_values == 1 or sets_with_several(layout.labels, codes):
        return False
    if not covariate.is_numeric or 4 * n_values <= len(labels):
        return True
    # Distinct numbers tell any labels apart. They repeat y only if they follow it one to one.
    if n_values != labels.max() + 1:
        return False
    if layout.levels is None:
        return True
    steps = np.diff(values[np.unique(labels, return_index=True)[1]])
    return len(labels) >= _FEWEST_TO_RANK and bool((steps > 0).all() or (steps < 0).all())
