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
_WHOLE_CURVE_LEVEL = _LEVEL / 5  # of the test of all of a curve's columns together
_WAVE_LEVEL = _LEVEL / 2  # of the test of the cube
_LEAST_CORRELATION = 0.92  # a line that follows the ranks less well leaves part of a confounder in
_OUTLIER_DISTANCE = 4  # in standard deviations of the other values
# With more categories, or smaller ones, labels could hardly move.
_MOST_CATEGORIES = 20
_SAMPLES_PER_CATEGORY = 4
_MOST_VALUES_WITHOUT_CURVE = 6  # up to so many values, a curve spans the same as their indicators
_SMALLEST_SCALE = 1e-300  # keeps a column of zeros from being divided by 0
_CONSTANT_SPREAD = 1e-12  # a standard deviation this small, against the largest value, is rounding


@dataclass(frozen=True)
class Covariate:
    name: str
    values: NDArray  # numbers, or the codes of categories
    is_numeric: bool

    def take(self, rows: NDArray) -> "Covariate":
        return replace(self, values=self.values[rows])

    def columns(self) -> NDArray:
        """Return the standardized values, or the categories' indicators, as (samples, columns)."""
        if self.is_numeric:
            return standardized(self.values[:, None])
        return _indicators(self.values)


def standardized(columns: NDArray) -> NDArray:
    """Give each column of (samples, columns) mean 0 and variance 1, or only zeros if constant."""
    # Scaled first, so that squares neither overflow nor underflow.
    largest = np.abs(columns).max(axis=0)
    columns = columns / np.maximum(largest, _SMALLEST_SCALE)
    spread = columns.std(axis=0)
    divisors = np.where(spread > _CONSTANT_SPREAD, spread, np.inf)
    return (columns - columns.mean(axis=0)) / divisors


class Form(NamedTuple):
    """The columns by which one covariate enters the design."""

    description: str
    columns: NDArray  # (samples, columns)
    is_too_plain: bool = False  # a richer form is called for, and there are too few samples for it


class _Offer(NamedTuple):
    """A form that is taken if the columns of ``probe`` improve the model of y at this level."""

    form: Form
    probe: NDArray
    level: float


class FormChooser:
    """Chooses each covariate's form.

    ``labels`` and ``strata`` have an entry for each unit, and ``levels`` is as in ``Design``.
    """

    def __init__(
        self, labels: NDArray, levels: NDArray | None, strata: NDArray | None, units: Units
    ) -> None:
        self._labels = labels
        self._levels = levels
        self._strata = strata
        self._units = units

    def __call__(self, covariates: Sequence[Covariate]) -> list[Form]:
        """Return a form for each covariate.

        1. Each starts as it was given: as a line, or as categories.
        2. A numeric covariate that is far from its ranks also gets those.
        3. One that still fits y badly gets the richer form with the smallest p-value.
        """
        forms = [_as_given(covariate) for covariate in covariates]
        numeric = {
            place: covariate.values
            for place, covariate in enumerate(covariates)
            if covariate.is_numeric and len(np.unique(covariate.values)) > 2
        }
        if not numeric or not self._is_testable(forms):
            return forms

        n_samples = len(forms[0].columns)
        given_projection = Projection(n_samples, None, _joined(forms))
        ranked = {
            place: _ranked(values)
            for place, values in numeric.items()
            if is_skewed(values, given_projection)
        }
        forms = self._adopted(forms, ranked)

        offers = []
        for place, values in numeric.items():
            for offer in _offers(values, skewed=place in ranked):
                offers.append((place, offer))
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
        """Put the ``richer`` forms in their places, or else mark those places as too plain.

        All or none are adopted, so that the order of the covariates cannot matter.
        """
        proposed = [richer.get(place, form) for place, form in enumerate(forms)]
        if not richer or self._is_testable(proposed):
            return proposed
        marked = list(forms)
        for place in richer:
            marked[place] = forms[place]._replace(is_too_plain=True)
        return marked

    def _projection(self, forms: list[Form]) -> Projection:
        """Build the units' M, which removes the strata and the columns of these forms."""
        return Projection(self._units.n, self._strata, self._units.average(_joined(forms)))

    def _is_testable(self, forms: list[Form]) -> bool:
        """Tell whether the forms add columns that the units can bear, and leave something of y."""
        projection = self._projection(forms)
        n_contrasts = int(self._labels.max()) if self._levels is None else 1
        n_columns = projection.basis.shape[1]
        if not 0 < n_columns <= most_columns(projection, n_contrasts):
            return False
        Q = contrasts(self._labels[None], self._levels, projection)
        return bool(Q.any())


def most_columns(projection: Projection, n_contrasts: int) -> int:
    """Return how many columns of covariates the units can bear.

    They may take half of the degrees of freedom within strata, and must leave one for the residuals
    beside the contrasts.
    """
    df_within_strata = projection.rank + projection.basis.shape[1]
    most = min(df_within_strata // 2, df_within_strata - n_contrasts - 1)
    return max(most, 0)


def is_skewed(values: NDArray, others: Projection | None = None) -> bool:
    """Tell whether a covariate's values, of shape (samples,), correlate poorly with their ranks.

    That does not count if the covariates in ``others`` together span the ranks, as a spline basis
    does.
    """
    ranks = standardized(rankdata(values)[:, None])
    correlation = np.mean(ranks * standardized(values[:, None]))
    r_squared = correlation**2
    if others is not None and others.rank:
        mean_square = np.square(others.residuals(ranks)).mean()
        unexplained = mean_square * (len(ranks) - 1) / others.rank  # 1 − adjusted R²
        r_squared = max(r_squared, 1 - unexplained)
    return r_squared < _LEAST_CORRELATION**2


def normal_scores(values: NDArray) -> NDArray:
    """Return Φ⁻¹(rank / (n + 1)) for each of n values."""
    return ndtri(rankdata(values) / (len(values) + 1))


def _indicators(values: NDArray) -> NDArray:
    """Return a standardized indicator of each distinct value, as (samples, distinct values)."""
    return standardized((values[:, None] == np.unique(values)).astype(float))


def _as_given(covariate: Covariate) -> Form:
    """Return the plainest form: a line for numbers, and indicators for categories."""
    n_values = len(np.unique(covariate.values))
    if n_values <= 1:
        description = "a constant"
    elif covariate.is_numeric:
        description = "a line"
    else:
        description = f"{n_values} categories"
    return Form(description, covariate.columns())


def _ranked(values: NDArray) -> Form:
    """Return the form with three columns: the values, their normal scores, and an outlier's mark.

    A far value gets that column of its own because, if it is a typing error, it says nothing. The
    column is 0 if no value is far.
    """
    values = standardized(values[:, None])[:, 0]
    furthest = values[np.abs(values - np.median(values)).argmax()]
    is_furthest = values == furthest
    rest = values[~is_furthest]
    is_far = abs(furthest - rest.mean()) > _OUTLIER_DISTANCE * rest.std()
    is_outlier = is_furthest & is_far
    columns = standardized(np.c_[values, normal_scores(values), is_outlier])
    return Form("a line and its ranks", columns)


def _offers(values: NDArray, skewed: bool) -> list[_Offer]:
    """List the richer forms to try for a numeric covariate: categories, a curve and a wave."""
    n_values = len(np.unique(values))
    offers = []
    if n_values <= min(_MOST_CATEGORIES, len(values) // _SAMPLES_PER_CATEGORY):
        indicators = _indicators(values)
        categories = Form(f"{n_values} categories", indicators)
        offers.append(_Offer(categories, probe=indicators, level=_LEVEL))
        if n_values <= _MOST_VALUES_WITHOUT_CURVE:
            return offers

    # The first two columns of both arrays are for the values and for their normal scores.
    lines = _ranked(values).columns
    squares = standardized(np.square(lines[:, :2]))
    bent_column = 1 if skewed else 0
    curve = Form("a curve", np.c_[lines, squares])
    # One bend is the usual fault, and a test of that one column finds it far more often.
    offers.append(_Offer(curve, probe=squares[:, [bent_column]], level=_LEVEL))
    offers.append(_Offer(curve, probe=curve.columns, level=_WHOLE_CURVE_LEVEL))
    cube = standardized(lines[:, [bent_column]] ** 3)  # two bends, as over a day or a year
    wave = Form("a wave", np.c_[curve.columns, cube])
    offers.append(_Offer(wave, probe=cube, level=_WAVE_LEVEL))
    return offers


def _joined(forms: Sequence[Form]) -> NDArray:
    """Put the columns of all forms side by side, as (samples, columns)."""
    return np.hstack([form.columns for form in forms])
