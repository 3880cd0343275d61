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
    subjects: NDArray
    row_of: NDArray
    terms: Terms  # of the rows
    influences: NDArray  # of the rows, on the coefficient of y
    projections: list[tuple[slice, Projection]]  # for the rows of each visit; none without y
    has_residuals: bool


def places_of_subjects(panel: Panel, compared: Compared) -> NDArray:
    """Each subject's place among the compared units, or -1."""
    places = np.full(panel.subjects.units.n, -1)
    places[compared.units] = np.arange(len(compared.units))
    clusters = panel.subjects.clusters
    return places if clusters is None else places[clusters]


def pair_visits(panel: Panel, compared: Compared) -> VisitPairs | None:
    """For the later visits that can tell the coefficient of y. None if there are none."""
    place_of = places_of_subjects(panel, compared)
    pairs: list[list[NDArray]] = []
    rows: list[list[NDArray]] = []
    contrasts = []
    projections = []
    n_rows = 0
    for visit in panel.follow_up:
        subjects = np.flatnonzero(panel.seen_at((panel.baseline, visit)) & (place_of >= 0))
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
    whole = compared.projection
    strata = np.unique(row_visits * whole.n_strata + whole.strata[places], return_inverse=True)[1]
    terms = Terms(
        y=contrast[None],
        strata=strata[None] if panel.has_y else None,
        covariates=whole.basis[places][None],
        subjects=places[None] if len(rows) > 1 else None,
    )
    ranks = [projection.rank for _, projection in projections] or [len(np.unique(places))]
    influences = contrast / (contrast @ contrast)
    return VisitPairs(visits, subjects, row_of, terms, influences, projections, max(ranks) > 1)
