"""Results as plain values for strict JSON, and back. Every ``to_dict`` and ``from_dict`` uses this.

JSON has no NaN or infinity. In a column of numbers NaN is stored as null. Any other such number
is stored as ``{"float": "inf"}``, which no name or note can be mistaken for.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain

FORMAT_VERSION = 4
_NOT_FINITE = [{"float": text} for text in ("nan", "inf", "-inf")]


def to_stored(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **_encoded(fields)}


def from_stored(kind: type, names: Collection[str], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields, with lists as tuples, once the format and the names are checked."""
    values = {name: _decoded(value) for name, value in stored.items()}
    if (version := values.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This release reads results of format_version 1 to {FORMAT_VERSION}; got {version!r}. "
            "Pass the output of to_dict(), and upgrade semimanova if a later release wrote it."
        )
    if unknown := values.keys() - set(names):
        raise ValueError(
            f"A {kind.__name__} has no {first_few(sorted(unknown))}. Open a result with the "
            "from_dict of its own class: MANOVAResult, ChangeResult, DriftResult, SpreadResult "
            "or ResultTable."
        )
    return values


def column_from(items: Collection[Any]) -> NDArray:
    """Text, and names of mixed kinds, become an array of objects."""
    kinds = set(map(type, items))
    if kinds <= {float, type(None)}:
        return np.array([np.nan if item is None else item for item in items], dtype=float)
    return np.array(items, dtype=None if kinds in ({int}, {bool}) else object)


def _encoded(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return [None if item != item else _cell(item) for item in value.tolist()]
    if isinstance(value, np.ndarray | tuple | list):
        return [_cell(item) for item in value]
    return _cell(value)


def _cell(item: Any) -> Any:
    """A name that JSON cannot hold, such as a date or a tuple, becomes text."""
    item = plain(item)
    if isinstance(item, float) and not np.isfinite(item):
        return {"float": str(item)}
    return item if item is None or type(item) in (bool, int, float, str) else str(item)


def _decoded(value: Any) -> Any:
    if isinstance(value, Mapping):
        if value in _NOT_FINITE:
            return float(value["float"])
        return {key: _decoded(item) for key, item in value.items()}
    return tuple(map(_decoded, value)) if isinstance(value, list) else value
