"""Naming the offenders in an error message."""

from collections.abc import Iterable
from typing import Any

import numpy as np

_SHOWN = 5


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that prints as the user typed it."""
    is_time = isinstance(value, np.datetime64 | np.timedelta64)
    return str(value) if is_time else value.item() if isinstance(value, np.generic) else value


def first_few(values: Iterable[Any]) -> str:
    values = list(values)
    shown = ", ".join(repr(plain(value)) for value in values[:_SHOWN])
    return shown if len(values) <= _SHOWN else f"{shown} and {len(values) - _SHOWN:,} more"


def sample_ids(data: Any) -> Any:
    """The index of a pandas object, or None. A list's ``index`` is a method."""
    index = getattr(data, "index", None)
    return index if hasattr(index, "get_indexer") else None


def row_names(data: Any, rows: Iterable[int]) -> list[Any]:
    ids = sample_ids(data)
    return [row if ids is None else ids[row] for row in rows]


def column_names(X: Any, columns: Iterable[int]) -> list[Any]:
    names = getattr(X, "columns", None)
    return [column if names is None else names[int(column)] for column in columns]
