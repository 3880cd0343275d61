"""``X`` and ``y`` as given to an estimator, with scikit-learn's record of the features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .labels import check_groups
from .table import check_table


def check_training_data(
    X: Any, y: Any, *, log_transform: bool
) -> tuple[sparse.csc_array, NDArray, NDArray]:
    """The table, the group names and the labels. Without ``y`` there is one group, named 0."""
    values = check_table(X, log_transform=log_transform)
    if y is None:
        return values, np.zeros(1, dtype=int), np.zeros(values.shape[0], dtype=np.intp)
    return values, *check_groups(y, X, values.shape)


def record_features(estimator: BaseEstimator, X: Any, values: sparse.csc_array) -> None:
    """Set ``n_features_in_`` and ``feature_names_in_``."""
    validate_data(estimator, X if _has_names(X) else values, skip_check_array=True)


def check_new_data(estimator: BaseEstimator, X: Any, *, log_transform: bool) -> sparse.csc_array:
    """A table to score, with the features that ``estimator`` was fitted on."""
    if _has_names(X):  # wrong names explain more than the values under them do
        validate_data(estimator, X, reset=False, skip_check_array=True)
    values = check_table(X, log_transform=log_transform, fitting=False)
    if not _has_names(X):
        validate_data(estimator, values, reset=False, skip_check_array=True)
    return values


def _has_names(X: Any) -> bool:
    """scikit-learn refuses names that repeat or are only partly text; those go by position."""
    names = list(getattr(X, "columns", ()))
    return 0 < len(names) == len(set(names)) and all(isinstance(name, str) for name in names)
