"""``X`` as given to an estimator, with scikit-learn's record of the features."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._base.messages import first_few
from .._study.table import Names, Table
from .containers import check_container, is_default_index, read_names, same_names, sample_ids
from .table import read_table


def record_features(estimator: BaseEstimator, X: Any, n_features: int) -> None:
    """Set ``n_features_in_`` and ``feature_names_in_`` from the user's container."""
    names = read_names(X)
    header = _header(X, names) if _suit_scikit_learn(names) else np.empty((0, n_features))
    validate_data(estimator, header, skip_check_array=True)


def check_new_data(estimator: BaseEstimator, X: Any, *, log_transform: bool) -> Table:
    """Read a table to score, which must have the features that ``estimator`` was fitted on."""
    if X is not None and not sparse.issparse(X):
        check_container(X)
    names = read_names(X)
    if _suit_scikit_learn(names):  # wrong names explain more than the values under them do
        validate_data(estimator, _header(X, names), reset=False, skip_check_array=True)
        return read_table(X, log_transform=log_transform)
    table = read_table(X, log_transform=log_transform)
    validate_data(estimator, table.values, reset=False, skip_check_array=True)
    return table


def with_plain_names(X: Any, fitted_names: NDArray) -> Any:
    """Return ``X`` with names that scikit-learn can check, or check them here and remove them."""
    if not hasattr(X, "iloc"):
        return X
    names = read_names(X)
    if _suit_scikit_learn(names):
        return _with_text_names(X, names)
    new_names = names.feature_column(X.shape[1])
    had_names = fitted_names.dtype == object and len(new_names) == len(fitted_names)
    if had_names and not is_default_index(X.columns) and not same_names(new_names, fitted_names):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the same order: "
            f"X has {first_few(new_names)}, and fit had {first_few(fitted_names)}."
        )
    return X.set_axis(range(X.shape[1]), axis=1)


def check_feature_order(name: str, value: Any, names: Names) -> None:
    """A parameter with one value for each feature goes by position, so its index must agree."""
    index = sample_ids(value)
    if index is None or names.features is None or is_default_index(index):
        return
    if list(index) != names.features:
        raise ValueError(
            f"The index of {name} does not list the columns of X in order. Pass "
            f"{name}.loc[X.columns]."
        )


def _suit_scikit_learn(names: Names) -> bool:
    """scikit-learn refuses names that repeat or are only partly text, so those go by position."""
    distinct = set(names.features_as_text.values())
    return 0 < len(distinct) == len(names.features or ())


def _header(X: Any, names: Names) -> Any:
    """Return a table from which scikit-learn can read the names, as cheaply as possible."""
    return _with_text_names(X.iloc[:1], names) if hasattr(X, "iloc") else X


def _with_text_names(frame: Any, names: Names) -> Any:
    """scikit-learn refuses a mix of ``str`` and its subclasses, such as ``numpy.str_``."""
    return frame.set_axis(list(names.features_as_text.values()), axis=1)
