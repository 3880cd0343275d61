"""Covariates, and the form in which each enters: as given, or richer where a line would fail.

The choice looks at y and the covariates, and never at the table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import rankdata

from .._permutation.lack_of_fit import lack_of_fit
from .._scores.projection import Projection, Units, contrasts

_LEVEL = 0.01  # of the tests of lack of fit, so that a line that fits is seldom replaced
_LEAST_CORRELATION = 0.92  # a line that follows the ranks less well leaves part of a confounder in
_FAR = 4  # standard deviations of the other values
# With more categories, or smaller ones, labels could hardly move.
_MOST_CATEGORIES, _SAMPLES_PER_CATEGORY = 20, 4
_FEWEST_FOR_CURVE = 6  # up to so many values, a curve spans the same as their indicators


@dataclass(frozen=True)
class Covariate:
    name: str
    values: NDArray  # numbers, or the codes of categories
    is_numeric: bool

    def take(self, rows: NDArray) -> "Covariate":
        return replace(self, values=self.values[rows])

    def columns(self) -> NDArray:
        """Of unit variance, or 0 if constant."""
        if self.is_numeric:
            return standardized(self.values[:, None])
        return standardized((self.values[:, None] == np.unique(self.values)).astype(float))


def standardized(columns: NDArray) -> NDArray:
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    spread = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)


class Form(NamedTuple):
    description: str
    columns: NDArray  # a row for each sample
    is_too_plain: bool = False  # a richer form is called for, and there are too few samples for it


class _Offer(NamedTuple):
    """A form that is taken if ``probe`` improves the model of y at this level."""

    form: Form
    probe: NDArray
    level: float


class FormChooser:
    """``labels`` and ``strata`` are the units'; ``levels`` is as in ``Design``."""

    def __init__(
        self, labels: NDArray, levels: NDArray | None, strata: NDArray | None, units: Units
    ) -> None:
        self._labels, self._levels, self._strata, self._units = labels, levels, strata, units

    def __call__(self, covariates: Sequence[Covariate]) -> list[Form]:
        """A number that is far from its ranks gets those. One that still fits y badly gets more."""
        forms = [_as_given(covariate) for covariate in covariates]
        numbers = {
            place: covariate.values
            for place, covariate in enumerate(covariates)
            if covariate.is_numeric and len(np.unique(covariate.values)) > 2
        }
        if not numbers or not self._is_testable(forms):
            return forms
        given = Projection(len(forms[0].columns), None, _joined(forms))
        skewed = {place: _ranked(x) for place, x in numbers.items() if is_skewed(x, given)}
        forms = self._adopted(forms, skewed)

        offers = [(k, offer) for k, x in numbers.items() for offer in _offers(x, k in skewed)]
        projection = self._projection(forms)
        probes = [self._units.average(offer.probe) for _, offer in offers]
        pvalues = lack_of_fit(
            self._labels, self._levels, projection.strata, projection.basis, probes
        )
        # From the weakest evidence to the strongest, so that each covariate is left with its best.
        chosen = {}
        for index in np.argsort(-pvalues, kind="stable"):
            place, offer = offers[index]
            if pvalues[index] <= offer.level:
                chosen[place] = offer.form
        return self._adopted(forms, chosen)

    def _adopted(self, forms: list[Form], richer: dict[int, Form]) -> list[Form]:
        """All or none of ``richer``, so that the order of the covariates cannot matter."""
        proposed = [richer.get(place, form) for place, form in enumerate(forms)]
        if not richer or self._is_testable(proposed):
            return proposed
        return [f._replace(is_too_plain=f.is_too_plain or k in richer) for k, f in enumerate(forms)]

    def _projection(self, forms: list[Form]) -> Projection:
        return Projection(self._units.n, self._strata, self._units.average(_joined(forms)))

    def _is_testable(self, forms: list[Form]) -> bool:
        projection = self._projection(forms)
        n_contrasts = int(self._labels.max()) if self._levels is None else 1
        if not 0 < projection.basis.shape[1] <= most_columns(projection, n_contrasts):
            return False
        return bool(contrasts(self._labels[None], self._levels, projection).any())


def most_columns(projection: Projection, n_contrasts: int) -> int:
    """How many columns of covariates the units can bear."""
    n_free = projection.rank + projection.basis.shape[1]
    return max(min(n_free // 2, n_free - n_contrasts - 1), 0)


def is_skewed(values: NDArray, others: Projection | None = None) -> bool:
    """Far from its own ranks, unless the covariates span those together, as a spline basis does."""
    ranks = standardized(rankdata(values)[:, None])
    explained = np.mean(ranks * standardized(values[:, None])) ** 2
    if others is not None and others.rank:
        left = np.square(others.residuals(ranks)).mean() * (len(ranks) - 1) / others.rank
        explained = max(explained, 1 - left)
    return explained < _LEAST_CORRELATION**2


def normal_scores(values: NDArray) -> NDArray:
    return ndtri(rankdata(values) / (len(values) + 1))


def _as_given(covariate: Covariate) -> Form:
    n_values = len(np.unique(covariate.values))
    kind = "a line" if covariate.is_numeric else f"{n_values} categories"
    return Form(kind if n_values > 1 else "a constant", covariate.columns())


def _ranked(values: NDArray) -> Form:
    """A far value gets a column of its own: if it is a typing error, it says nothing."""
    values = standardized(values[:, None])[:, 0]
    is_far = values == values[np.abs(values - np.median(values)).argmax()]
    rest = values[~is_far]
    is_far &= abs(values[is_far][0] - rest.mean()) > _FAR * rest.std()
    return Form("a line and its ranks", standardized(np.c_[values, normal_scores(values), is_far]))


def _offers(values: NDArray, skewed: bool) -> list[_Offer]:
    distinct, offers = np.unique(values), []
    if len(distinct) <= min(_MOST_CATEGORIES, len(values) // _SAMPLES_PER_CATEGORY):
        indicators = standardized(1.0 * (values[:, None] == distinct))
        offers.append(_Offer(Form(f"{len(distinct)} categories", indicators), indicators, _LEVEL))
    if not offers or len(distinct) > _FEWEST_FOR_CURVE:
        lines = _ranked(values).columns
        squares = standardized(np.square(lines[:, :2]))
        curve = Form("a curve", np.c_[lines, squares])
        # One bend is the usual fault, and a test of that one column finds it far more often.
        offers.append(_Offer(curve, squares[:, [int(skewed)]], _LEVEL))
        offers.append(_Offer(curve, curve.columns, _LEVEL / 5))
        cube = standardized(lines[:, [int(skewed)]] ** 3)  # two bends, as over a day or a year
        offers.append(_Offer(Form("a wave", np.c_[curve.columns, cube]), cube, _LEVEL / 2))
    return offers


def _joined(forms: Sequence[Form]) -> NDArray:
    return np.hstack([form.columns for form in forms])
