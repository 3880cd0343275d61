"""The containers that tables and labels come in: which are accepted, and their IDs and names."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._study.table import Names

_CONVERSIONS = {
    ("anndata", "AnnData"): "Choose the layer that holds the measurements, such as "
    'adata.to_df(layer="counts") or adata.layers["counts"]; adata.X is often logged or scaled.',
    ("mudata", "MuData"): 'Choose a modality and a layer: mdata["rna"].to_df(layer="counts").',
    ("pyarrow", "Table"): "Convert it with X.to_pandas().",
    ("pyarrow", "RecordBatch"): "Convert it with X.to_pandas().",
    ("polars", "LazyFrame"): "Convert it with X.collect().",
    ("dask", "DataFrame"): "Convert it with X.compute().",
    ("pyspark", "DataFrame"): "Convert it with X.toPandas().",
    ("biom", "Table"): "Convert it with X.to_dataframe(dense=True).T.",
    ("qiime2", "Artifact"): "Convert it with X.view(pandas.DataFrame).",
    ("xarray", "Dataset"): 'Choose a variable, such as X["counts"].',
    ("skbio", "DistanceMatrix"): 'Use it with metric="precomputed" (and, in the overall test, '
    'statistic="permanova"), or pass the measurements themselves.',
    ("builtins", "dict"): "Convert it with pandas.DataFrame(X).",
    ("builtins", "str"): "If it is a path, read the file: pandas.read_csv(X, index_col=0).",
    ("pathlib", "Path"): "Read the file: pandas.read_csv(X, index_col=0).",
}
# What pandas, polars and R call a column of row numbers, and what no feature is called.
SURE_ID_NAME = re.compile(
    r"(?i)|unnamed: .*|level_0|\.\.\.\d+|__index_level_\d+__|row[ _.]?(names?|nr)"
    r"|#?(sample|subject|patient|participant|run)[ _.-]?(id|no|num|number|name|#)"
)
# These may also be words that a table counts, but those have ties.
_ID_NAME = re.compile(
    r"(?i:index|row|obs|sample|subject|patient|id|.*[ _.]id|no\.|nr\.?|#|barcode|sample[ _.]?code)"
    r"|.*[a-z]I[Dd]|No"
)
# Row numbers rise by 1 in at least this share of their steps, even if the table lost some rows.
_SHARE_OF_STEPS_BY_ONE = 0.75


class Declared(NamedTuple):
    """What the container of a variable says about it, apart from its values."""

    names: list[Any]  # the name of a Series, or those of a DataFrame's columns
    is_categorical: bool
    order: list[Any] | None  # the levels of ordered categories
    is_single_precision: bool


def read_names(X: Any) -> Names:
    """Read the sample IDs and the feature names of ``X``, where it has any."""
    columns = getattr(X, "columns", None)
    return Names(samples=sample_ids(X), features=None if columns is None else list(columns))


def read_declared(values: Any) -> Declared:
    type_name = str(getattr(values, "dtype", ""))
    return Declared(
        names=variable_names(values),
        is_categorical=is_categorical(values),
        order=_declared_order(values),
        is_single_precision=type_name.lower().startswith("float32"),
    )


def check_container(X: Any) -> None:
    """Raise an error unless NumPy can convert ``X`` directly.

    NumPy would walk through an unknown object item by item, which can take minutes.
    """
    conversion = _advice_on_converting(X)
    is_array = hasattr(X, "__array__") or hasattr(X, "__array_interface__")
    is_known = is_array or isinstance(X, Sequence)
    if conversion or not is_known or _is_unknown_frame(X):
        raise TypeError(
            "X must be an array, a pandas or polars DataFrame or a sparse matrix; got "
            f"{type(X).__name__}. {conversion or 'Convert it to one of those.'}"
        )


def _advice_on_converting(X: Any) -> str | None:
    """Look up the class of ``X``, and then its base classes, among the refused containers."""
    for cls in type(X).__mro__:
        package = cls.__module__.partition(".")[0]
        if (package, cls.__name__) in _CONVERSIONS:
            return _CONVERSIONS[package, cls.__name__]
    return None


def _is_unknown_frame(X: Any) -> bool:
    return hasattr(X, "columns") and not hasattr(X, "dtypes")


def sample_ids(data: Any) -> Any:
    """Return the pandas index along the first axis of a pandas or xarray object, or None."""
    if hasattr(data, "indexes") and getattr(data, "dims", None):
        first_dimension = next(iter(data.dims))
        index = data.indexes.get(first_dimension)
    else:
        index = getattr(data, "index", None)
    # A list has an ``index`` too, but that is a method.
    return index if hasattr(index, "get_indexer") else None


def is_default_index(ids: Any) -> bool:
    """Whether an index is 0..n-1, as pandas makes it when no IDs are given."""
    return ids.dtype.kind in "iu" and list(ids) == list(range(len(ids)))


def is_categorical(values: Any) -> bool:
    """Whether every column has a categorical type of pandas, polars or pyarrow."""
    kinds = ("category", "Categorical", "Enum", "dictionary")
    return all(str(dtype).startswith(kinds) for dtype in _types_of(values))


def _declared_order(values: Any) -> list[Any] | None:
    """Return the levels of ordered categories or of a polars Enum, and None for other types."""
    dtype = _types_of(values)[0]
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    is_ordered = getattr(dtype, "ordered", False) or str(dtype).startswith("Enum")
    if not is_ordered:
        return None
    if hasattr(dtype, "categories"):
        return list(dtype.categories)
    return _arrow_levels(values)


def _arrow_levels(values: Any) -> list[Any]:
    """Return the levels of pyarrow's categories, which are kept with the data, not the type."""
    if hasattr(values, "columns"):
        values = values.iloc[:, 0] if hasattr(values, "iloc") else values.column(0)
    values = getattr(values, "array", values)
    if hasattr(values, "__arrow_array__"):
        values = values.__arrow_array__()
    levels = []
    for chunk in getattr(values, "chunks", [values]):
        levels += chunk.dictionary.to_pylist()
    return list(dict.fromkeys(levels))


def _types_of(values: Any) -> list[Any]:
    """Return the type of each column. pyarrow has a ``type`` in place of a ``dtype``."""
    if not hasattr(values, "columns"):
        return [getattr(values, "dtype", getattr(values, "type", ""))]
    if hasattr(values, "dtypes"):
        return list(values.dtypes)
    return values.schema.types


def variable_names(values: Any) -> list[Any]:
    """Return the name of a Series, or the names of a DataFrame's columns."""
    # pyarrow's ``columns`` are the data, and it keeps their names in ``column_names``.
    names = getattr(values, "column_names", getattr(values, "columns", None))
    if names is None:
        return [getattr(values, "name", None)]
    return list(names)


def name_rows(values: Any, rows: Iterable[int]) -> list[Any]:
    """Name some rows of a variable for an error, by its own index and not by that of ``X``."""
    return Names(samples=sample_ids(values)).of_samples(rows)


def is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, NaT, ``pandas.NA`` or a masked entry."""
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return True
    # A cell may hold an array, whose comparison has no single truth value.
    differs_from_itself = value != value
    return differs_from_itself is True or differs_from_itself is np.True_


def is_unnamed(name: Any) -> bool:
    """Whether a name is what pandas makes of an empty cell in a header or an index."""
    return is_missing(name) or str(name).startswith("Unnamed: ")


def same_names(first: Iterable[Any], second: Iterable[Any]) -> bool:
    """Whether two lists have the same names in the same order. Blank names count as equal."""
    return _blanks_as_none(first) == _blanks_as_none(second)


def _blanks_as_none(names: Iterable[Any]) -> list[Any]:
    # A blank name is NaN, which does not equal itself.
    return [None if is_missing(name) else name for name in names]


def is_id_name(name: str) -> bool:
    return bool(SURE_ID_NAME.fullmatch(name) or _ID_NAME.fullmatch(name))


def counts_up(column: NDArray) -> bool:
    """Whether a column of whole numbers rises by ones, but for a few rows that were left out."""
    steps = np.diff(column)
    if not (steps > 0).all():
        return False
    is_mostly_by_ones = bool(np.mean(steps == 1) >= _SHARE_OF_STEPS_BY_ONE)
    return is_mostly_by_ones and not (column % 1).any()
