"""The design of a fold change over time: each subject's later visits, paired with its baseline."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._features.fold_changes.pairs import Compared, influences_of
from .._features.fold_changes.regression import Terms
from .._scores.projection import Projection
from .panel import Panel


class VisitPairs(NamedTuple):
    """The pairs, and the rows of their regression. A row averages a cluster's pairs at a visit."""

    visits: NDArray  # the later one of each pair
    subjects: NDArray  # for each pair
    row_of: NDArray  # for each pair
    terms: Terms  # of the rows
    influences: NDArray  # of the rows, on the coefficient of y
    projections: list[tuple[slice, Projection]]  # for the rows of each visit; none without y
    has_residuals: bool  # whether anything is left from which to judge the noise


def places_of_subjects(panel: Panel, compared: Compared) -> NDArray:
    """Return each subject's place among the compared units, or -1 if it is not compared."""
    places = np.full(panel.subject_layout.units.n, -1)
    places[compared.units] = np.arange(len(compared.units))
    clusters = panel.subject_layout.clusters
    return places if clusters is None else places[clusters]


def pair_visits(panel: Panel, compared: Compared) -> VisitPairs | None:
    """Pair the baseline with each later visit at which the coefficient of y can be estimated.

    Return None if there is no such visit.
    """
    place_of = places_of_subjects(panel, compared)
    # Each list gets an item for each visit that is used.
    pairs: list[list[NDArray]] = []  # each pair's visit, subject and row
    rows: list[list[NDArray]] = []  # each row's visit, counted among those used, and its unit
    contrasts = []  # the residuals of y in the rows
    projections = []
    n_rows = 0
    for visit in panel.follow_up:
        is_paired = panel.attended_both((panel.baseline, visit)) & (place_of >= 0)
        subjects = np.flatnonzero(is_paired)
        if not len(subjects):
            continue
        places, row_of = np.unique(place_of[subjects], return_inverse=True)
        contrast = compared.y[places]
        if panel.has_y:
            projection = compared.projection.take(places)
            contrast = projection.residuals(contrast[:, None])[:, 0]
            if influences_of(contrast) is None:
                continue
            projections.append((slice(n_rows, n_rows + len(places)), projection))
        pairs.append([np.full(len(subjects), visit), subjects, n_rows + row_of])
        rows.append([np.full(len(places), len(rows)), places])
        contrasts.append(contrast)
        n_rows += len(places)
    if not pairs:
        return None

    visits, subjects, row_of = np.hstack(pairs)
    row_visits, places = np.hstack(rows)
    contrast = np.concatenate(contrasts)
    design = compared.projection
    # Every visit has its own intercept in each stratum.
    cells = row_visits * design.n_strata + design.strata[places]
    _, strata = np.unique(cells, return_inverse=True)
    terms = Terms(
        y=contrast[None],
        strata=strata[None] if panel.has_y else None,
        covariates=design.basis[places][None],
        subjects=places[None] if len(rows) > 1 else None,
    )
    if panel.has_y:
        largest_rank = max(projection.rank for _, projection in projections)
    else:
        largest_rank = len(np.unique(places))
    return VisitPairs(
        visits=visits,
        subjects=subjects,
        row_of=row_of,
        terms=terms,
        influences=contrast / (contrast @ contrast),
        projections=projections,
        has_residuals=largest_rank > 1,
    )
