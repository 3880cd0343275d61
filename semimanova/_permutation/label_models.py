"""How y depends on the covariates, as the odds against swapping two units' labels.

``labels`` and ``strata`` are integer codes, of shape (units,). ``basis`` is (units, covariates),
with orthonormal columns that sum to 0 within each stratum.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

# It takes units i and j, (pairs,), and their labels a and b, (pairs, labellings). It gives the
# likelihood of the labels as they are, over that of the swapped ones, as (pairs, labellings).
OddsAgainstSwap = Callable[[NDArray, NDArray, NDArray, NDArray], NDArray]
# On columns of unit variance. A heavier ridge, or a prior that smooths the labels, adds power but
# understates strong confounding, and inflates the type I error.
_INVERSE_RIDGE = 20
_INTERCEPT_RIDGE = 1e-6
_LARGEST_LOG_ODDS = 300  # so that the ratio of two odds is still finite


def gaussian_model(
    labels: NDArray, levels: NDArray, strata: NDArray, basis: NDArray
) -> OddsAgainstSwap:
    """Model a continuous y, ``levels[labels]``, by a linear regression.

    With fitted values μ, the log odds against a swap are (yᵢ − yⱼ)(μᵢ − μⱼ) / σ².
    """
    fitted, _, variance = fit_gaussian(levels[labels], strata, basis)
    slopes = fitted / variance

    def odds_against(i: NDArray, j: NDArray, a: NDArray, b: NDArray) -> NDArray:
        slope_differences = slopes[i] - slopes[j]
        return _bounded_exp((levels[a] - levels[b]) * slope_differences[:, None])

    return odds_against


def fit_gaussian(y: NDArray, strata: NDArray, basis: NDArray) -> tuple[NDArray, NDArray, float]:
    """Regress y on ``basis`` within strata.

    It returns the fitted values and the residuals, both (units,), and the residual variance.
    """
    stratum_sizes = np.bincount(strata)
    stratum_means = np.bincount(strata, weights=y) / stratum_sizes
    y = y - stratum_means[strata]
    fitted = basis @ (basis.T @ y)
    residuals = y - fitted
    df = len(y) - len(stratum_sizes) - basis.shape[1]
    variance = np.square(residuals).sum() / df
    return fitted, residuals, variance


def fit_logistic(
    labels: NDArray, strata: NDArray, basis: NDArray
) -> tuple[NDArray, NDArray, float]:
    """Fit a multinomial logistic regression that starts from each stratum's shares of the groups.

    It returns the linear scores and the probabilities, both (units, groups), and a factor that
    deflates the scores. Fitting a share to each stratum of m units inflates them by about
    m / (m − 1).
    """
    counts = np.zeros((strata.max() + 1, labels.max() + 1))  # (strata, groups)
    np.add.at(counts, (strata, labels), 1)
    with np.errstate(divide="ignore"):
        offsets = np.log(counts)[strata]
    scores = _fit_multinomial(labels, basis * np.sqrt(len(labels)), offsets)
    probabilities = special.softmax(offsets + scores, axis=1)

    is_mixed = np.count_nonzero(counts, axis=1) > 1
    mixed_sizes = counts.sum(axis=1)[is_mixed]
    n_mixed = len(mixed_sizes)
    deflation = 1 - n_mixed / mixed_sizes.sum() if n_mixed > 1 else 1
    return scores, probabilities, deflation


def multinomial_model(labels: NDArray, strata: NDArray, basis: NDArray) -> OddsAgainstSwap:
    """Model groups by a logistic regression about each stratum's shares of them.

    With scores s, the log odds against a swap are (s[i, a] − s[j, a]) − (s[i, b] − s[j, b]).
    """
    scores, _, deflation = fit_logistic(labels, strata, basis)
    scores = scores * deflation
    n_groups = labels.max() + 1

    def odds_against(i: NDArray, j: NDArray, a: NDArray, b: NDArray) -> NDArray:
        ratios = _bounded_exp(scores[i] - scores[j]).ravel()  # from (pairs, groups)
        pair_starts = np.arange(0, len(ratios), n_groups)[:, None]
        return ratios.take(pair_starts + a) / ratios.take(pair_starts + b)

    return odds_against


def _bounded_exp(logs: NDArray) -> NDArray:
    return np.exp(logs.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))


def _fit_multinomial(labels: NDArray, columns: NDArray, offsets: NDArray) -> NDArray:
    """Fit a logistic regression with a ridge, and give its linear scores without the offsets.

    ``columns`` is (units, covariates), and the offsets and scores are (units, groups).
    scikit-learn's regression takes no offsets.
    """
    n_units, n_groups = offsets.shape
    units = np.arange(n_units)
    columns = np.column_stack([np.ones(n_units), columns])
    n_columns = columns.shape[1]
    shape = (n_columns, n_groups)  # of the coefficients, which the optimizer sees flattened
    ridge = np.full((n_columns, 1), 1 / _INVERSE_RIDGE)
    ridge[0] = _INTERCEPT_RIDGE

    def loss_and_gradient(flat_coefficients: NDArray) -> tuple[float, NDArray]:
        coefficients = flat_coefficients.reshape(shape)
        log_probabilities = special.log_softmax(offsets + columns @ coefficients, axis=1)
        log_likelihood = log_probabilities[units, labels].sum()
        penalty = np.sum(ridge * np.square(coefficients)) / 2
        errors = np.exp(log_probabilities)
        errors[units, labels] -= 1
        gradient = columns.T @ errors + ridge * coefficients
        return penalty - log_likelihood, gradient.ravel()

    def hessian_times(flat_coefficients: NDArray, flat_direction: NDArray) -> NDArray:
        coefficients = flat_coefficients.reshape(shape)
        direction = flat_direction.reshape(shape)
        probabilities = special.softmax(offsets + columns @ coefficients, axis=1)
        # The derivative of the probabilities along the direction.
        change = probabilities * (columns @ direction)
        change -= probabilities * change.sum(axis=1, keepdims=True)
        return (columns.T @ change + ridge * direction).ravel()

    # This method's steps turn with the columns, so their order and units cannot matter.
    fit = optimize.minimize(
        loss_and_gradient,
        np.zeros(n_columns * n_groups),
        jac=True,
        hessp=hessian_times,
        method="trust-ncg",
        options={"gtol": 1e-7 * n_units},
    )
    return columns @ fit.x.reshape(shape)
