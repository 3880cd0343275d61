"""``X`` as given to an estimator, with scikit-learn's record of the features."""

from typing import Any

from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._base.messages import first_few
from .containers import (
    check_container,
    feature_names,
    is_default_index,
    same_names,
    sample_ids,
    text_names,
)
from .table import read_table


def record_features(estimator: BaseEstimator, X: Any, values: Any) -> None:
    """Set ``n_features_in_`` and ``feature_names_in_``."""
    validate_data(estimator, _header(X) if _has_names(X) else values, skip_check_array=True)


def check_new_data(estimator: BaseEstimator, X: Any, *, log_transform: bool) -> sparse.csc_array:
    """A table to score, with the features that ``estimator`` was fitted on."""
    if X is not None and not sparse.issparse(X):
        check_container(X)
    if _has_names(X):  # wrong names explain more than the values under them do
        validate_data(estimator, _header(X), reset=False, skip_check_array=True)
    values = read_table(X, log_transform=log_transform)
    if not _has_names(X):
        validate_data(estimator, values, reset=False, skip_check_array=True)
    return values


def with_plain_names(X: Any, fitted_names: NDArray) -> Any:
    """``X`` with names that scikit-learn can check, or else checked here and without any."""
    if _has_names(X):
        return X.set_axis(list(text_names(X).values()), axis=1) if hasattr(X, "iloc") else X
    if not hasattr(X, "iloc"):
        return X
    names = feature_names(X, X.shape[1])
    had_names = fitted_names.dtype == object and len(names) == len(fitted_names)
    if had_names and not is_default_index(X.columns) and not same_names(names, fitted_names):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the same order: "
            f"X has {first_few(names)}, and fit had {first_few(fitted_names)}."
        )
    return X.set_axis(range(X.shape[1]), axis=1)


def check_feature_order(name: str, value: Any, X: Any) -> None:
    """A parameter with one value for each feature goes by position, so its index must agree."""
    index, columns = sample_ids(value), getattr(X, "columns", None)
    if index is None or columns is None or is_default_index(index):
        return
    if list(index) != list(columns):
        raise ValueError(
            f"The index of {name} does not list the columns of X in order. Pass "
            f"{name}.loc[X.columns]."
        )


def _has_names(X: Any) -> bool:
    """scikit-learn refuses names that repeat or are only partly text; those go by position."""
    names = text_names(X)
    return 0 < len(set(names.values())) == len(getattr(X, "columns", ()))


def _header(X: Any) -> Any:
    """scikit-learn also refuses a mix of ``str`` and its subclasses, such as ``numpy.str_``."""
    return X.iloc[:1].set_axis(list(text_names(X).values()), axis=1) if hasattr(X, "iloc") else X
