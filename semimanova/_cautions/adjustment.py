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
_MOST_UNMOVED = 0.05  # of relabellings; with more unchanged, p cannot reach the usual level
_FEWEST_TO_RANK = 10  # fewer samples follow depth by chance too often
# More covariates or levels give too many products to try. The level keeps false alarms rare.
_MOST_CROSSED, _INTERACTION_LEVEL = 8, 0.002
_ONE_SWAP, _LOW_MOBILITY = 3, 0.25  # one swap moves two units, and a second would move four
_EVEN_DEPTH = 0.02  # totals that differ by less were rarefied
# Rank correlations with the totals. Depth before filtering follows them only loosely.
_FOLLOWS, _FOLLOWS_IF_NAMED = 0.95, 0.7


def warn_of_separate_strata(layout: Layout) -> None:
    if layout.strata is not None and not layout.is_continuous:
        membership = sparse.csr_matrix(
            (np.ones(len(layout.labels)), (layout.labels, layout.strata))
        )
        warn_of_unlinked_groups(layout.classes, membership @ membership.T, "share no stratum with")


def warn_of_plain_forms(layout: Layout) -> None:
    forms = zip(layout.covariates, layout.forms, strict=True)
    if plain := [covariate.name for covariate, form in forms if form.is_too_plain]:
        warn(
            Cause.COVARIATE,
            f"The covariates {first_few(plain)} need a curve and not a straight line, but "
            f"{layout.units_in_words} are too few to fit one. That can cause false positives. "
            "Transform those covariates, for example by taking logs, or use fewer covariates.",
        )


def warn_of_immobility(layout: Layout) -> None:
    if not isinstance(layout.design, ConditionalDesign):
        return
    mobility, names = layout.design.mobility, first_few(c.name for c in layout.covariates)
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


def warn_of_interaction(layout: Layout) -> None:
    """The model of y is additive, and a product that it lacks is a confounder left out."""
    columns = {c.name: c.columns() for c in layout.covariates[:_MOST_CROSSED]}
    pairs = list(combinations((k for k, v in columns.items() if v.shape[1] <= _MOST_CROSSED), 2))
    if not (pairs and layout.is_adjusted):
        return
    products = (np.einsum("ij,ik->ijk", columns[a], columns[b]) for a, b in pairs)
    probes = (layout.units.average(product.reshape(len(product), -1)) for product in products)
    labels, projection = layout.labels[layout.units.first], layout.projection
    pvalues = lack_of_fit(labels, layout.levels, projection.strata, projection.basis, list(probes))
    if pvalues.min() * len(pairs) <= _INTERACTION_LEVEL:
        warn(
            Cause.COVARIATE,
            "y is associated with the interaction of the covariates "
            f"{first_few(pairs[pvalues.argmin()])}, which the test does not adjust for. That can "
            "cause false positives. Add their product as a covariate or, if both are factors, "
            "pass their combinations as one factor.",
        )


def _is_stuck(mobility: Mobility, floor: float) -> bool:
    # One sample that breaks the pattern can swap with many, yet all the evidence rests on it.
    rests_on_one = mobility.n_moved < _ONE_SWAP and mobility.overall < _LOW_MOBILITY
    is_often_unmoved = mobility.unmoved > max(_MOST_UNMOVED, 3 * floor)
    return mobility.overall < _LEAST_MOBILITY or is_often_unmoved or rests_on_one


def warn_of_unlinked_groups(classes: NDArray, links: Any, relation: str) -> None:
    """Two groups are compared only if labels can pass between them, perhaps through others."""
    n_sets, set_of = connected_components(sparse.csr_matrix(links), directed=False)
    if n_sets > 1:
        is_main = set_of == np.bincount(set_of).argmax()
        warn(
            Cause.NEVER_COMPARED,
            f"Groups {first_few(classes[~is_main])} {relation} {first_few(classes[is_main])}, so "
            "these two sets of groups are never compared. The p-value says nothing about a "
            "difference between the sets.",
        )


def warn_of_depth_covariates(layout: Layout, depths: NDArray) -> None:
    if np.ptp(depths) > _EVEN_DEPTH * depths.max():
        for covariate in layout.covariates:
            _warn_if_depth(covariate, depths)


def _warn_if_depth(covariate: Covariate, depths: NDArray) -> None:
    is_named = _DEPTH_NAME.fullmatch(covariate.name) or "depth" in covariate.name.lower()
    values, ranks = covariate.values, rankdata(depths)
    if not covariate.is_numeric:  # depth cut into classes, which need not sort in its order
        values = (np.bincount(values, ranks) / np.bincount(values).clip(1))[values]
    if not (np.ptp(values) and (is_named or covariate.is_numeric)):
        return
    agreement = abs(np.corrcoef(rankdata(values), ranks)[0, 1])
    if agreement > (_FOLLOWS_IF_NAMED if is_named else _FOLLOWS) and len(depths) >= _FEWEST_TO_RANK:
        warn(
            Cause.DEPTH_COVARIATE,
            f"Covariate {covariate.name!r} seems to be the sequencing depth (the row totals of "
            "X). Adjusting for depth does not remove its effect, and false positives stay "
            "common. Pass the counts through semimanova.preprocessing.Rarefier instead.",
        )
