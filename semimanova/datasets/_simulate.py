"""Draws from the paper's model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer, check_numbers, draw_seed, refuse

_LOWEST = np.finfo(float).min  # as a lower bound, it admits every finite number
_DEFAULT_N_FEATURES = 50


@usual_float_errors()
def make_semicontinuous(
    group_sizes: ArrayLike = (10, 10),
    n_features: int | None = None,
    *,
    zero_probability: float | ArrayLike = 0.2,
    rho: float = 0.0,
    c1: float = 0.0,
    c2: float = 0.0,
    means: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> tuple[NDArray, NDArray]:
    """Simulate log-normal measurements, each set to zero independently.

    The defaults follow the paper's study. Group k of K, counted from 0, has its log means raised
    by ``c1 * k / (K - 1)`` and its probabilities of a zero raised by ``c2 * k / (K - 1)``.

    Parameters
    ----------
    group_sizes : sequence of int, default=(10, 10)
        The number of samples in each group.
    n_features : int, default=None
        The number of features. None takes it from ``means`` or ``covariance``, or else is 50.
    zero_probability : float or array-like, default=0.2
        One value, one for each group, one for each feature, or an array of shape (n_groups,
        n_features). If there are as many groups as features, a flat list is ambiguous: use the
        shape (n_groups, 1) for groups, or (1, n_features) for features.
    rho : float, default=0.0
        The correlation between the logs of any two features. The logs have unit variance. It cannot
        be combined with ``covariance``.
    c1 : float, default=0.0
        The last group's shift in log means.
    c2 : float, default=0.0
        The last group's shift in the probability of a zero.
    means : array-like of shape (n_features,) or (n_groups, n_features), default=None
        The means of the logs; 0 by default.
    covariance : array-like of shape (n_features, n_features), default=None
        The covariance of the logs.
    random_state : int, RandomState or Generator, default=None
        Seeds the draw.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        Measurements on their natural scale.
    y : ndarray of shape (n_samples,)
        The groups, from 0.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((2, 3), 50, zero_probability=0.5, c1=1, random_state=0)
    >>> X.shape, y.tolist()
    ((5, 50), [0, 0, 1, 1, 1])
    """
    allowed = "a list of integers ≥ 1, one for each group"
    sizes = check_numbers("group_sizes", group_sizes, allowed, ndim=(1,), low=1)
    if (sizes % 1).any():
        refuse("group_sizes", group_sizes, allowed)
    if n_features is None:
        n_features = _implied_n_features(means, covariance)
    n_features = check_integer("n_features", n_features, 1)
    n_groups = len(sizes)
    shape = (n_groups, n_features)
    trend = np.linspace(0, 1, n_groups)[:, None]  # k / (K − 1)

    log_means = check_numbers("c1", c1, "a finite number", low=_LOWEST) * trend
    if means is not None:
        allowed = f"finite numbers of shape {shape} or ({n_features},)"
        given = check_numbers("means", means, allowed, ndim=(0, 1, 2), low=_LOWEST)
        log_means = log_means + _broadcast("means", given, shape, allowed)

    zero_probabilities = _zero_probabilities(zero_probability, shape)
    shifts = check_numbers("c2", c2, "between -1 and 1", low=-1, high=1) * trend
    zero_probabilities = zero_probabilities + shifts
    if (np.abs(zero_probabilities - 0.5) > 0.5 + 1e-12).any():
        furthest = np.abs(zero_probabilities - 0.5).argmax()
        refuse("zero_probability + c2", float(zero_probabilities.flat[furthest]), "between 0 and 1")

    rng = np.random.default_rng(draw_seed(random_state))
    y = np.repeat(np.arange(n_groups), sizes.astype(int))
    logs = log_means[y] + _correlate(rng.standard_normal((len(y), n_features)), rho, covariance)
    X = np.exp(logs) * (rng.random(logs.shape) >= zero_probabilities[y])
    return X, y


def _implied_n_features(means: ArrayLike | None, covariance: ArrayLike | None) -> int:
    """Take the number of features from the last axis of the first argument that is an array."""
    shapes = [np.asarray(means).shape, np.asarray(covariance).shape]
    for shape in shapes:
        if shape:
            return shape[-1]
    return _DEFAULT_N_FEATURES


def _zero_probabilities(value: ArrayLike, shape: tuple[int, int]) -> NDArray:
    """Check ``zero_probability``, and broadcast it to (groups, features)."""
    n_groups, n_features = shape
    shapes = f"({n_groups}, 1), (1, {n_features}) or {shape}"
    allowed = f"between 0 and 1: one value, or of shape {shapes}"
    given = check_numbers("zero_probability", value, allowed, ndim=(0, 1, 2), high=1)
    if given.shape == (n_groups,):
        is_ambiguous = n_groups == n_features and n_groups > 1
        if is_ambiguous:
            refuse("zero_probability", value, allowed)
        given = given[:, None]
    return _broadcast("zero_probability", given, shape, allowed)


def _broadcast(name: str, values: NDArray, shape: tuple[int, int], allowed: str) -> NDArray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"{name} must be {allowed}; got shape {values.shape}.") from None


def _correlate(noise: NDArray, rho: float, covariance: ArrayLike | None) -> NDArray:
    """Multiply (samples, features) standard normal noise by the square root of the covariance.

    Without ``covariance``, the features have unit variances, and any two have correlation ``rho``.
    """
    p = noise.shape[1]
    low = -1 / max(p - 1, 1)
    rho = float(check_numbers("rho", rho, f"between {low:.3g} and 1", low=low, high=1))
    if covariance is None:
        # The equicorrelation matrix has eigenvalue 1 + (p − 1)ρ along the mean, and else 1 − ρ.
        mean = noise.mean(axis=1, keepdims=True)
        eigenvalue_of_mean = max(1 + (p - 1) * rho, 0)
        return np.sqrt(1 - rho) * (noise - mean) + np.sqrt(eigenvalue_of_mean) * mean
    if rho:
        raise ValueError("rho and covariance both set the correlations. Give only one.")
    allowed = f"a symmetric positive semi-definite array of shape ({p}, {p})"
    matrix = check_numbers("covariance", covariance, allowed, ndim=(2,), low=_LOWEST)
    if matrix.shape != (p, p) or not np.allclose(matrix, matrix.T):
        raise ValueError(f"covariance must be {allowed}; got shape {matrix.shape} or asymmetry.")
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    smallest = eigenvalues[0]
    if smallest < -1e-10 * abs(eigenvalues[-1]):
        raise ValueError(f"covariance must be {allowed}; it has the eigenvalue {smallest:.3g}.")
    # The symmetric root is unique, so a seed gives the same draw with any LAPACK.
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    return ((noise @ eigenvectors) * roots) @ eigenvectors.T
