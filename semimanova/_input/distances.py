"""Distances between samples: computed from a table by SciPy, or given as a matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from .._base.messages import first_few
from .._scores.residual_matrix import blocks
from .._study.table import DistanceTable, Names, Table
from .cells import as_numbers
from .containers import is_default_index, read_names
from .limits import check_distances_size
from .parameters import refuse

PRECOMPUTED = "precomputed"
# These compare which features are present. All but the first are SciPy's for booleans.
_OF_PRESENCE = ("jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule")
_OF_AMOUNTS = ("braycurtis", "aitchison")
_ROUNDING = 1e-6  # of the largest distance, as in a file or in single precision
_SIDE_IN_CACHE = 200


def check_metric(metric: Any) -> str:
    """Return the name in lower case, or raise an error if SciPy does not know it."""
    allowed = (
        "'braycurtis', 'jaccard', 'aitchison' or another name of SciPy's pdist, such as "
        "'cityblock' for Manhattan. For any other, such as UniFrac or Hellinger, pass the matrix "
        "of distances with 'precomputed'"
    )
    if not isinstance(metric, str):
        refuse("metric", metric, allowed)
    name = metric.lower()
    if name not in (PRECOMPUTED, *_OF_AMOUNTS, *_OF_PRESENCE):
        try:
            pdist([[1.0, 0.0], [0.0, 1.0], [2.0, 5.0]], name)
        except ValueError:
            refuse("metric", metric, allowed)
    return name


def distances_of(table: Table, metric: str, *, log_transform: bool) -> NDArray:
    """Return a new array of all distances, as (samples, samples)."""
    if isinstance(table, DistanceTable):
        return table.distances.copy()
    check_distances_size(*table.values.shape)
    if metric in _OF_AMOUNTS and not log_transform:
        raise ValueError(
            f"metric={metric!r} needs the measurements, and not their logs. Pass those, or use "
            'metric="euclidean".'
        )
    values = table.values.toarray(order="C")
    if metric in _OF_PRESENCE and values.all():
        raise ValueError(
            f"metric={metric!r} compares which features are present, and X has no zeros. Pass the "
            'table without pseudocounts or imputed values, or use metric="braycurtis".'
        )
    is_empty = ~values.any(axis=1)
    if is_empty.any() and metric in (*_OF_AMOUNTS, "jaccard"):
        _refuse_empty_samples(table, is_empty, metric)

    with np.errstate(all="ignore"):  # what goes wrong is named below
        distances = squareform(_pairwise(values, metric), checks=False)
    is_undefined = ~np.isfinite(distances)
    if is_undefined.any():
        if is_empty.any():
            _refuse_empty_samples(table, is_empty, metric)
        worst = np.argsort(-is_undefined.sum(axis=1), kind="stable")[:2]
        raise ValueError(
            f"The {metric} distance is undefined or too large for some samples, such as "
            f"{first_few(table.names.of_samples(worst))}. A constant sample or feature can cause "
            "that. Remove it, or use another metric."
        )
    return distances


def _pairwise(values: NDArray, metric: str) -> NDArray:
    """Return SciPy's condensed distances between the rows. It may overwrite ``values``."""
    if metric in _OF_PRESENCE:
        return pdist(values != 0, metric)
    if metric != "aitchison":
        return pdist(values, metric)
    if not values.all():
        values += values[values > 0].min() / 2
    logs = np.log(values, out=values)
    logs -= logs.mean(axis=1, keepdims=True)
    return pdist(logs)


def _refuse_empty_samples(table: Table, is_empty: NDArray, metric: str) -> None:
    raise ValueError(
        f"Samples {first_few(table.names.of_samples(np.flatnonzero(is_empty)))} are empty (they "
        f"hold only zeros), and the {metric} distance is undefined for those. Remove them. If an "
        "empty sample is a real finding, add a dummy feature that has the table's smallest "
        "positive value in every sample."
    )


def read_distances(X: Any) -> DistanceTable:
    """Read a square array, a DataFrame or scikit-bio's ``DistanceMatrix``."""
    shape = getattr(X, "shape", None) or np.shape(X)
    if len(shape) != 2 or shape[0] != shape[1] or sparse.issparse(X):
        found = "is sparse" if sparse.issparse(X) else f"has shape {shape}"
        raise ValueError(
            f'With metric="precomputed", X must be a dense, square matrix of distances, but it '
            f"{found}. Use scipy.spatial.distance.squareform on the output of pdist, and read a "
            "file with index_col=0. To keep some samples, select both rows and columns: "
            "X.loc[ids, ids]. For a table of measurements, name a metric instead."
        )
    check_distances_size(shape[0])
    if hasattr(X, "ids") and hasattr(X, "to_data_frame"):  # scikit-bio, which brings pandas
        X = X.to_data_frame()
    names = read_names(X)
    distances = np.array(as_numbers(X), dtype=np.float64, order="C")
    column_order = _column_order(names)
    if column_order is not None:
        distances = distances[:, column_order]

    names = Names(samples=names.samples)
    _check_values(distances, names)
    _make_symmetric(distances, names)
    return DistanceTable.of(distances, names)


def _column_order(names: Names) -> list[int] | None:
    """Return the columns in the order of the rows, if both have IDs and their orders differ."""
    if names.samples is None or names.features is None or is_default_index(names.samples):
        return None
    rows = [str(name) for name in names.samples]
    columns = [str(name) for name in names.features]  # a file's header is always text
    if rows == columns or set(rows) != set(columns):  # R renames columns, and keeps their order
        return None
    place_of = {name: place for place, name in enumerate(columns)}
    return [place_of[name] for name in rows]


def _check_values(distances: NDArray, names: Names) -> None:
    def samples_with(is_wrong: NDArray) -> str:
        return first_few(names.of_samples(np.flatnonzero(is_wrong)))

    smallest = distances.min(axis=1)
    largest = distances.max(axis=1)
    is_finite = np.isfinite(smallest) & np.isfinite(largest)
    if not is_finite.all():
        raise ValueError(
            f"The distances must be finite, but those of samples {samples_with(~is_finite)} hold "
            "NaN or infinity. Remove any empty sample. If only one triangle is filled, mirror it."
        )
    rounding = _ROUNDING * largest.max()
    is_off = np.abs(distances.diagonal()) > rounding
    if is_off.any():
        raise ValueError(
            f"The diagonal of the distances must be zero, but is not for samples "
            f"{samples_with(is_off)}. If these are similarities, pass 1 - X. Otherwise check that "
            "the rows and the columns list the same samples in the same order."
        )
    if smallest.min() < -rounding:
        raise ValueError(
            f"Negative values in data: the distances of samples {samples_with(smallest < 0)} are "
            "below 0. Pass distances, and not correlations or a centred matrix."
        )
    np.fill_diagonal(distances, 0)


def _make_symmetric(distances: NDArray, names: Names) -> None:
    """Remove rounding errors in place, or raise an error if the triangles really differ."""
    rounding = _ROUNDING * distances.max()
    sides = list(blocks(len(distances), _SIDE_IN_CACHE))
    for place, rows in enumerate(sides):
        for columns in sides[: place + 1]:
            lower = distances[rows, columns]
            mirrored = distances[columns, rows].T
            if np.array_equal(lower, mirrored):
                continue
            gaps = np.abs(lower - mirrored)
            if gaps.max() > rounding:
                row, column = np.unravel_index(gaps.argmax(), gaps.shape)
                pair = names.of_samples([rows.start + int(row), columns.start + int(column)])
                raise ValueError(
                    f"The distances must be symmetric, but that between samples {first_few(pair)} "
                    f"is both {lower[row, column]:.6g} and {mirrored[row, column]:.6g}. If only "
                    "one triangle is filled, pass X + X.T."
                )
            means = (lower + mirrored) / 2
            lower[:] = means
            mirrored[:] = means
