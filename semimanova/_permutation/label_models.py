"""How y depends on the covariates, as the odds against swapping two units' labels.

``basis`` has orthonormal columns that sum to 0 within each stratum.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

# Given units i and j, (pairs,), and their labels a and b, (pairs, labellings).
OddsAgainstSwap = Callable[[NDArray, NDArray, NDArray, NDArray], NDArray]
# On columns of unit variance. A heavier ridge, or a prior that smooths the labels, adds power but
# understates strong confounding, and loses the level.
_INVERSE_RIDGE = 20


def gaussian_model(
    labels: NDArray, levels: NDArray, strata: NDArray, basis: NDArray
) -> OddsAgainstSwap:
    """A linear regression of the values that the labels stand for."""
    fitted, _, variance = fit_gaussian(levels[labels], strata, basis)
    slopes = fitted / variance
    return lambda i, j, a, b: _exp((levels[a] - levels[b]) * (slopes[i] - slopes[j])[:, None])


def fit_gaussian(y: NDArray, strata: NDArray, basis: NDArray) -> tuple[NDArray, NDArray, float]:
    """Within strata: the fitted values, the residuals and their variance."""
    sizes = np.bincount(strata)
    y = y - (np.bincount(strata, y) / sizes)[strata]
    fitted = basis @ (basis.T @ y)
    variance = np.square(y - fitted).sum() / (len(y) - len(sizes) - basis.shape[1])
    return fitted, y - fitted, variance


def fit_logistic(
    labels: NDArray, strata: NDArray, basis: NDArray
) -> tuple[NDArray, NDArray, float]:
    """Each unit's score for each group, its chance of each, and what undoes the scores' inflation.

    Fitting a share to each stratum of m units inflates the slopes by about m / (m − 1).
    """
    counts = np.zeros((strata.max() + 1, labels.max() + 1))
    np.add.at(counts, (strata, labels), 1)
    with np.errstate(divide="ignore"):
        offsets = np.log(counts)[strata]
    scores = _fit_multinomial(labels, basis * np.sqrt(len(labels)), offsets)
    sizes = counts.sum(axis=1)[np.count_nonzero(counts, axis=1) > 1]
    deflation = 1 - len(sizes) / sizes.sum() if len(sizes) > 1 else 1
    return scores, special.softmax(offsets + scores, axis=1), deflation


def multinomial_model(labels: NDArray, strata: NDArray, basis: NDArray) -> OddsAgainstSwap:
    """A logistic regression about each stratum's own shares of the groups."""
    scores, _, deflation = fit_logistic(labels, strata, basis)
    scores, n_groups = scores * deflation, labels.max() + 1

    def odds_against(i: NDArray, j: NDArray, a: NDArray, b: NDArray) -> NDArray:
        ratios = _exp(scores[i] - scores[j]).ravel()
        starts = np.arange(0, len(ratios), n_groups)[:, None]
        return ratios.take(starts + a) / ratios.take(starts + b)

    return odds_against


def _exp(logs: NDArray) -> NDArray:
    return np.exp(logs.clip(-300, 300))


def _fit_multinomial(labels: NDArray, columns: NDArray, offsets: NDArray) -> NDArray:
    """Each unit's score for each group. scikit-learn's regression takes no offsets."""
    columns = np.column_stack([np.ones(len(labels)), columns])
    shape, rows = (columns.shape[1], offsets.shape[1]), np.arange(len(labels))
    ridge = np.r_[1e-6, np.full(shape[0] - 1, 1 / _INVERSE_RIDGE)][:, None]

    def loss(flat: NDArray) -> tuple[float, NDArray]:
        weights = flat.reshape(shape)
        logs = special.log_softmax(offsets + columns @ weights, axis=1)
        errors = np.exp(logs)
        errors[rows, labels] -= 1
        value = np.sum(ridge * np.square(weights)) / 2 - logs[rows, labels].sum()
        return value, (columns.T @ errors + ridge * weights).ravel()

    def curvature(flat: NDArray, direction: NDArray) -> NDArray:
        shares = special.softmax(offsets + columns @ flat.reshape(shape), axis=1)
        change = shares * (columns @ direction.reshape(shape))
        change -= shares * change.sum(axis=1, keepdims=True)
        return (columns.T @ change + ridge * direction.reshape(shape)).ravel()

    # This method's steps turn with the columns, so their order and units cannot matter.
    start, options = np.zeros(shape).ravel(), {"gtol": 1e-7 * len(labels)}
    fit = optimize.minimize(
        loss, start, jac=True, hessp=curvature, method="trust-ncg", options=options
    )
    return columns @ fit.x.reshape(shape)
