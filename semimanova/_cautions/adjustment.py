"""Strata and covariates that leave little to compare, or that the model of y does not capture."""

import re
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from .._base.messages import first_few
from .._permutation.conditional import ConditionalDesign, Mobility
from .._permutation.lack_of_fit import lack_of_fit
from .._study.covariate_forms import Covariate
from .._study.layout import Layout
from .causes import Cause
from .record import warn

_DEPTH_NAME = re.compile(r"(?i)(.*[ _.])?(reads|read_?counts?|lib(rary)?[ _.]?size|seq.*depth)")

_LEAST_MOBILITY = 0.05  # of how far labels move without the covariates; below it, no power
_LOW_MOBILITY = 0.25  # the same share, below which a single swap is too little
_MOST_UNMOVED = 0.05  # of relabellings; with more unchanged, p cannot reach the usual level
_MOVED_BY_ONE_SWAP = 3  # one swap moves two units, and a second would move four

# More covariates, or more columns for one of them, give too many products to try.
_MOST_CROSSED_COVARIATES = 8
_MOST_CROSSED_COLUMNS = 8
_INTERACTION_LEVEL = 0.002  # keeps false alarms rare

_EVEN_DEPTH = 0.02  # totals that differ by less were rarefied
_FEWEST_TO_FOLLOW_DEPTH = 10  # fewer samples follow depth by chance too often
_DEPTH_CORRELATION = 0.95  # between the ranks of a covariate and of the totals
_NAMED_DEPTH_CORRELATION = 0.7  # depth before filtering follows the totals only loosely


def warn_of_separate_strata(layout: Layout) -> None:
    if layout.strata is None or layout.is_continuous:
        return
    ones = np.ones(len(layout.labels))
    counts = sparse.csr_matrix((ones, (layout.labels, layout.strata)))  # (groups, strata)
    warn_of_unlinked_groups(layout.classes, counts @ counts.T, "share no stratum with")


def warn_of_plain_forms(layout: Layout) -> None:
    forms = zip(layout.covariates, layout.forms, strict=True)
    names = [covariate.name for covariate, form in forms if form.is_too_plain]
    if names:
        warn(
            Cause.COVARIATE,
            f"The covariates {first_few(names)} need a curve and not a straight line, but "
            f"{layout.units_in_words} are too few to fit one. That can cause false positives. "
            "Transform those covariates, for example by taking logs, or use fewer covariates.",
        )


def warn_of_immobility(layout: Layout) -> None:
    """Warn if the covariates keep the labels from moving, or from moving between some groups."""
    if not isinstance(layout.design, ConditionalDesign):
        return
    mobility = layout.design.mobility
    names = first_few(covariate.name for covariate in layout.covariates)
    if _is_stuck(mobility, layout.design.floor):
        warn(
            Cause.IMMOBILE,
            f"The covariates ({names}) nearly determine y, so a permutation can hardly move the "
            f"labels. It changes them only {mobility.overall:.0%} as much as it would without the "
            "covariates. The test has little or no power, and a large p-value does not mean that "
            "there is no difference. Use fewer covariates, or samples in which the groups' "
            "covariates overlap more.",
        )
    elif len(mobility.between_groups) > 2:
        links = mobility.between_groups >= _LEAST_MOBILITY
        warn_of_unlinked_groups(
            layout.classes, links, f"are set apart by the covariates ({names}) from"
        )


def _is_stuck(mobility: Mobility, floor: float) -> bool:
    # One sample that breaks the pattern can swap with many, yet all the evidence rests on it.
    rests_on_one = mobility.n_moved < _MOVED_BY_ONE_SWAP and mobility.overall < _LOW_MOBILITY
    is_often_unmoved = mobility.unmoved > max(_MOST_UNMOVED, 3 * floor)
    return mobility.overall < _LEAST_MOBILITY or is_often_unmoved or rests_on_one


def warn_of_unlinked_groups(classes: NDArray, links: Any, relation: str) -> None:
    """Warn if labels cannot pass between two sets of groups, not even through other groups.

    ``links`` is (groups, groups), and is not 0 where labels can pass directly.
    """
    n_sets, set_of = connected_components(sparse.csr_matrix(links), directed=False)
    if n_sets > 1:
        is_main = set_of == np.bincount(set_of).argmax()
        warn(
            Cause.NEVER_COMPARED,
            f"Groups {first_few(classes[~is_main])} {relation} {first_few(classes[is_main])}, so "
            "these two sets of groups are never compared. The p-value says nothing about a "
            "difference between the sets.",
        )


def warn_of_interaction(layout: Layout) -> None:
    """Warn if y follows the product of two covariates, which its additive model leaves out."""
    crossed = layout.covariates[:_MOST_CROSSED_COVARIATES]
    columns = {covariate.name: covariate.columns() for covariate in crossed}
    names = [name for name in columns if columns[name].shape[1] <= _MOST_CROSSED_COLUMNS]
    pairs = list(combinations(names, 2))
    if not pairs or not layout.is_adjusted:
        return

    probes = []
    for first, second in pairs:
        products = _column_products(columns[first], columns[second])
        probes.append(layout.units.average(products))
    labels = layout.labels[layout.units.first]
    projection = layout.projection
    pvalues = lack_of_fit(labels, layout.levels, projection.strata, projection.basis, probes)
    if pvalues.min() * len(pairs) <= _INTERACTION_LEVEL:
        warn(
            Cause.COVARIATE,
            "y is associated with the interaction of the covariates "
            f"{first_few(pairs[pvalues.argmin()])}, which the test does not adjust for. That can "
            "cause false positives. Add their product as a covariate or, if both are factors, "
            "pass their combinations as one factor.",
        )


def _column_products(first: NDArray, second: NDArray) -> NDArray:
    """Multiply each column of (samples, j) by each of (samples, k), to give (samples, j × k)."""
    products = np.einsum("ij,ik->ijk", first, second)
    return products.reshape(len(products), -1)


def warn_of_depth_covariates(layout: Layout, depths: NDArray) -> None:
    is_uneven = np.ptp(depths) > _EVEN_DEPTH * depths.max()
    if not is_uneven:
        return
    for covariate in layout.covariates:
        if _is_depth(covariate, depths):
            warn(
                Cause.DEPTH_COVARIATE,
                f"Covariate {covariate.name!r} seems to be the sequencing depth (the row totals of "
                "X). Adjusting for depth does not remove its effect, and false positives stay "
                "common. Pass the counts through semimanova.preprocessing.Rarefier instead.",
            )


def _is_depth(covariate: Covariate, depths: NDArray) -> bool:
    """Whether a covariate ranks the samples nearly as their ``depths``, (samples,), do."""
    is_named = _DEPTH_NAME.fullmatch(covariate.name) or "depth" in covariate.name.lower()
    if not (is_named or covariate.is_numeric) or len(depths) < _FEWEST_TO_FOLLOW_DEPTH:
        return False
    depth_ranks = rankdata(depths)
    values = covariate.values
    if not covariate.is_numeric:
        # Depth may have been cut into classes, whose names need not sort in its order.
        mean_ranks = np.bincount(values, depth_ranks) / np.bincount(values).clip(1)
        values = mean_ranks[values]
    if np.ptp(values) == 0:
        return False
    correlation = np.corrcoef(rankdata(values), depth_ranks)[0, 1]
    needed = _NAMED_DEPTH_CORRELATION if is_named else _DEPTH_CORRELATION
    return abs(correlation) > needed
