"""Whether y can still be tested once the covariates are allowed for."""

import re
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from .._permutation.conditional import ConditionalDesign, Mobility
from .._permutation.lack_of_fit import lack_of_fit
from .._scores.projection import contrasts
from .._warnings import warn
from .covariate_forms import most_columns
from .covariates import Covariate
from .labels import sets_with_several
from .messages import first_few
from .study import Study

_DEPTH_NAME = re.compile(r"(?i)(.*[ _.])?(reads|read_?counts?|lib(rary)?[ _.]?size|seq.*depth)")
_LEAST_MOBILITY = 0.05
_MOST_UNMOVED = 0.05
_FEWEST_TO_RANK = 10
_MOST_CROSSED, _INTERACTION_LEVEL = 8, 0.002


class InseparableError(ValueError):
    """The covariates leave nothing of y to test."""


def check_adjustment(study: Study) -> None:
    for covariate in study.covariates:
        _warn_if_depth(covariate, study)
    if not study.is_adjusted:
        return
    projection, n_columns = study.projection, study.projection.basis.shape[1]
    units = f"{study.units.n} {'samples' if study.clusters is None else 'clusters'}"
    units += f" in {projection.n_strata} strata" * (projection.n_strata > 1)
    names = first_few(covariate.name for covariate in study.covariates)
    remedy = "Leave it out: an effect of y cannot be told from its own."
    for covariate in study.covariates:
        if _determines(covariate, study):
            if study.clusters is None and not covariate.is_numeric:
                remedy += " If it names subjects or sites, pass it as clusters."
            raise InseparableError(
                f"Covariate {covariate.name!r} repeats or determines y. {remedy}"
            )
    if n_columns > (most := most_columns(projection, study.n_contrasts)):
        raise InseparableError(
            f"The covariates ({names}) take {n_columns} columns, counting one for each category "
            f"but the first, which is more than {units} can bear: at most "
            f"{most}. Use fewer, merge rare "
            "categories, or pass a factor with many levels as strata."
        )
    if not contrasts(study.labels[None, study.units.first], study.levels, projection).any():
        raise InseparableError(
            f"Together, the covariates ({names}) determine y, so an effect of y cannot be told "
            "from theirs. Leave one out."
        )
    assert isinstance(study.design, ConditionalDesign)
    if plain := [
        c.name for c, f in zip(study.covariates, study.forms, strict=True) if f.is_too_plain
    ]:
        warn(
            "covariate",
            f"A straight line does not do justice to the covariates {first_few(plain)}, which can "
            f"leave false findings, and {units} are too few for a curve. Transform them, as by a "
            "log, or use fewer covariates.",
        )
    _warn_of_interaction(study)
    mobility = study.design.mobility
    if _is_stuck(mobility, study.design.floor):
        warn(
            "immobile",
            f"The covariates ({names}) nearly determine y, so labels can hardly move: "
            f"{mobility.overall:.0%} as far as without them. The test has little or no power, and "
            "a large p-value does not mean that there is no difference. Use fewer covariates, or "
            "samples in which they overlap more.",
        )
    elif len(mobility.between_groups) > 2:
        links = mobility.between_groups >= _LEAST_MOBILITY
        warn_of_unlinked_groups(
            study.classes, links, f"are set apart by the covariates ({names}) from"
        )


def _warn_of_interaction(study: Study) -> None:
    """The model of y is additive, and a product that it lacks is a confounder left out."""
    columns = {c.name: c.columns() for c in study.covariates[:_MOST_CROSSED]}
    pairs = list(combinations((k for k, v in columns.items() if v.shape[1] <= _MOST_CROSSED), 2))
    if not pairs:
        return
    products = (np.einsum("ij,ik->ijk", columns[a], columns[b]) for a, b in pairs)
    probes = (study.units.average(product.reshape(len(product), -1)) for product in products)
    labels, projection = study.labels[study.units.first], study.projection
    pvalues = lack_of_fit(labels, study.levels, projection.strata, projection.basis, list(probes))
    if pvalues.min() * len(pairs) <= _INTERACTION_LEVEL:
        warn(
            "covariate",
            f"y follows the covariates {first_few(pairs[pvalues.argmin()])} in combination, beyond "
            "what each does alone, which can leave false findings. Add their product as a "
            "covariate; for two factors, pass their combinations as one.",
        )


def _is_stuck(mobility: Mobility, floor: float) -> bool:
    # One sample that breaks the pattern can swap with many, yet all the evidence rests on it.
    rests_on_one = mobility.n_moved < 3 and mobility.overall < 5 * _LEAST_MOBILITY
    is_often_unmoved = mobility.unmoved > max(_MOST_UNMOVED, 3 * floor)
    return mobility.overall < _LEAST_MOBILITY or is_often_unmoved or rests_on_one


def warn_of_unlinked_groups(classes: NDArray, links: Any, relation: str) -> None:
    """Two groups are compared only if labels can pass between them, perhaps through others."""
    n_sets, set_of = connected_components(sparse.csr_matrix(links), directed=False)
    if n_sets > 1:
        is_main = set_of == np.bincount(set_of).argmax()
        warn(
            "never compared",
            f"Groups {first_few(classes[~is_main])} {relation} {first_few(classes[is_main])}, so "
            "they are never compared with them: the p-value says nothing about that difference.",
        )


def _determines(covariate: Covariate, study: Study) -> bool:
    labels, values = study.labels[study.units.first], covariate.values[study.units.first]
    n_values = len(np.unique(values))
    codes = np.unique(covariate.values, return_inverse=True)[1]
    if n_values == 1 or sets_with_several(study.labels, codes):
        return False
    if not covariate.is_numeric or 4 * n_values <= len(labels):
        return True
    # Distinct numbers tell any labels apart. They repeat y only if they follow it one to one.
    if n_values != labels.max() + 1:
        return False
    if study.levels is None:
        return True
    steps = np.diff(values[np.unique(labels, return_index=True)[1]])
    return len(labels) >= _FEWEST_TO_RANK and bool((steps > 0).all() or (steps < 0).all())


def _warn_if_depth(covariate: Covariate, study: Study) -> None:
    if study.depths is None or np.ptp(study.depths) <= 0.02 * study.depths.max():
        return
    is_named = _DEPTH_NAME.fullmatch(covariate.name) or "depth" in covariate.name.lower()
    values, ranks = covariate.values, rankdata(study.depths)
    if not covariate.is_numeric:  # depth cut into classes, which need not sort in its order
        values = (np.bincount(values, ranks) / np.bincount(values).clip(1))[values]
    if not (np.ptp(values) and (is_named or covariate.is_numeric)):
        return
    agreement = abs(np.corrcoef(rankdata(values), ranks)[0, 1])
    if agreement > (0.7 if is_named else 0.95) and len(study.depths) >= _FEWEST_TO_RANK:
        warn(
            "depth covariate",
            f"Covariate {covariate.name!r} is the table's own depth. Adjusting for depth does not "
            "remove its effect, and false findings stay common. Pass the counts through "
            "semimanova.preprocessing.Rarefier instead.",
        )
