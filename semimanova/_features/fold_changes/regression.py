"""A weighted regression for each feature, with a variance that each group sets for itself.

Arrays are (features, entries). Each feature has its own weights, which are 0 where it is absent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.numerics import reciprocal
from ..._scores.projection import NOTHING_LEFT, estimable_inverse

ONE_STRATUM = np.zeros((1, 1), dtype=np.intp)


class Terms(NamedTuple):
    """The right-hand side of the regression. A first axis of length 1 serves all features."""

    y: NDArray
    strata: NDArray | None  # codes from 0, with an intercept for each; None for no intercept
    covariates: NDArray  # (features, entries, covariates)
    subjects: NDArray | None = None  # codes from 0, shared by entries that are not independent


class Slope(NamedTuple):
    """The coefficient of y, whose variance is ``variance / information``. Each is (features,)."""

    estimate: NDArray
    information: NDArray  # 0 if the feature's entries cannot tell the coefficient
    variance: NDArray  # of one entry, where entries count by their influence on the coefficient
    df: NDArray  # of that variance


def dot(first: NDArray, second: NDArray) -> NDArray:
    """Return the sum of the products in each row, as (features,)."""
    return np.einsum("fe,fe->f", first, second)


def add_up(codes: NDArray | None, entries: NDArray, n_codes: int | None = None) -> NDArray:
    """Sum each feature's ``entries`` by code, as (features, codes), if there are ``codes``."""
    if codes is None:
        return entries
    if not n_codes:
        n_codes = int(codes.max()) + 1
    cells = codes + n_codes * np.arange(len(entries))[:, None]
    sums = np.bincount(cells.ravel(), entries.ravel(), n_codes * len(entries))
    return sums.reshape(len(entries), n_codes)


def averaged(
    codes: NDArray, weights: NDArray, values: NDArray, n_codes: int | None = None
) -> tuple[NDArray, NDArray]:
    """Return the total weights and the weighted mean values by code, each (features, codes)."""
    totals = add_up(codes, weights, n_codes)
    sums = add_up(codes, weights * values, n_codes)
    return totals, np.divide(sums, totals, out=sums, where=totals > 0)


def weighted_slope(weights: NDArray, values: NDArray, terms: Terms) -> Slope:
    """Regress ``values`` on y, after the strata and the covariates.

    The variance is a sandwich estimate. An entry with the leverage h has the squared residual
    (1 − h)σ² on average, so its σ² is taken as (1 + h) times that square plus h² times the pooled
    variance. The last term is all that a lone value in a group has.
    """
    y, values, leverages = _net_of_design(weights, values, terms)
    influences = weights * y
    squares = dot(influences, y)
    is_estimable = squares > NOTHING_LEFT * dot(weights, np.square(terms.y))
    influences *= (is_estimable * reciprocal(squares))[:, None]
    estimate = dot(influences, values)
    residuals = values - estimate[:, None] * y
    leverages = leverages + influences * y

    pooled_df = weights.sum(axis=1) - dot(weights, leverages)
    pooled_df *= pooled_df > NOTHING_LEFT
    pooled_variance = dot(weights * residuals, residuals) * reciprocal(pooled_df)

    residuals *= influences
    residuals *= np.sqrt(1 + leverages)
    errors = add_up(terms.subjects, residuals)
    borrowed = add_up(terms.subjects, influences * leverages)
    information = reciprocal(dot(influences, influences))
    sandwich = dot(errors, errors) + dot(borrowed, borrowed) * pooled_variance
    variance = sandwich * information
    df = _satterthwaite(add_up(terms.subjects, influences), borrowed, pooled_df)
    return Slope(
        estimate=estimate,
        information=information,
        variance=np.where(is_estimable, variance, pooled_variance),
        df=np.where(is_estimable, df, pooled_df),
    )


def _satterthwaite(influences: NDArray, borrowed: NDArray, pooled_df: NDArray) -> NDArray:
    """Return the degrees of freedom of the sandwich estimate, as (features,).

    ``influences`` has each subject's a, and ``borrowed`` its a × h, as (features, subjects). A
    subject's term is taken as a²(1 − h²) χ²/ν, with ν = (1 − h) / (1 + h) degrees of freedom.
    """
    sums = influences + borrowed
    spread = dot(np.square(sums), sums * (influences - borrowed))
    spread += np.square(dot(borrowed, borrowed)) * reciprocal(pooled_df)
    df = np.square(dot(influences, influences)) * reciprocal(spread)
    return np.minimum(df, pooled_df)


def _net_of_design(
    weights: NDArray, values: NDArray, terms: Terms
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the residuals of y and of the values on the strata and covariates, and leverages."""
    columns = [terms.y, values, *np.moveaxis(terms.covariates, 2, 0)]
    if terms.strata is None:
        leverages = np.zeros(weights.shape)
        columns = [np.broadcast_to(column, weights.shape) for column in columns]
    else:
        leverages, columns = _within_strata(weights, columns, terms.strata)
    y, values, *covariate_columns = columns
    if not covariate_columns:
        return y, values, leverages

    covariates = np.stack(covariate_columns, axis=1)  # (features, covariates, entries)
    weighted = covariates * weights[:, None]
    noise = NOTHING_LEFT * dot(weights, np.square(terms.covariates).sum(axis=2))
    inverses = estimable_inverse(weighted @ covariates.transpose(0, 2, 1), noise[:, None])[0]
    solver = inverses @ weighted

    def residuals(column: NDArray) -> NDArray:
        coefficients = np.einsum("fke,fe->fk", solver, column)
        return column - np.einsum("fk,fke->fe", coefficients, covariates)

    leverages = leverages + np.einsum("fke,fke->fe", solver, covariates)
    return residuals(y), residuals(values), leverages


def _within_strata(
    weights: NDArray, columns: list[NDArray], strata: NDArray
) -> tuple[NDArray, list[NDArray]]:
    """Return each entry's share of its stratum's weight, and the columns centred by stratum."""
    if not strata.any():
        shares = weights * reciprocal(weights.sum(axis=1))[:, None]
        return shares, [column - dot(shares, column)[:, None] for column in columns]
    # A cell is one stratum of one feature.
    n_strata = strata.max() + 1
    cells = strata + n_strata * np.arange(len(weights))[:, None]
    shares = weights * reciprocal(np.bincount(cells.ravel(), weights.ravel()))[cells]
    means = (np.bincount(cells.ravel(), (shares * column).ravel()) for column in columns)
    return shares, [column - mean[cells] for column, mean in zip(columns, means, strict=True)]
