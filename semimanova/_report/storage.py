"""Results as plain values for strict JSON, and back. Every ``to_dict`` and ``from_dict`` uses this.

JSON has no NaN or infinity. In a column of numbers NaN is stored as null. Any other such number
is stored as ``{"float": "inf"}``, which no name or note can be mistaken for.

JSON's objects have no order either, and a database or ``sort_keys=True`` does change it. So from
format 5 on, ``key_order`` lists the path and the keys of each mapping.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain

FORMAT_VERSION = 5
_NOT_FINITE = [{"float": text} for text in ("nan", "inf", "-inf")]


def to_stored(fields: Mapping[str, Any]) -> dict[str, Any]:
    orders = [order for name, field in fields.items() for order in _key_orders(field, [name])]
    return {"format_version": FORMAT_VERSION, **_encoded(fields), "key_order": orders}


def content_of(stored: Any) -> Any:
    """What two results must share to be equal, which is not the order of their mappings."""
    if not isinstance(stored, dict):
        return stored
    return {key: content_of(item) for key, item in stored.items() if key != "key_order"}


def from_stored(
    kind: type, names: Collection[str], required: Collection[str], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """The fields, with lists as tuples, once the format and the names are checked."""
    if not isinstance(stored, Mapping):
        raise TypeError(
            f"from_dict takes what to_dict() gave; got a {type(stored).__name__}. If it is JSON "
            "text, pass json.loads(text)."
        )
    values = {name: _decoded(value) for name, value in stored.items()}
    if (version := values.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This release reads results of format_version 1 to {FORMAT_VERSION}; got {version!r}. "
            "Pass the output of to_dict(), and upgrade semimanova if a later release wrote it."
        )
    key_orders = values.pop("key_order", ())
    if unknown := values.keys() - set(names):
        raise ValueError(
            f"A {kind.__name__} has no {first_few(sorted(unknown))}. Open a result with the "
            "from_dict of its own class: MANOVAResult, ChangeResult, DriftResult, SpreadResult, "
            "AssumptionResult or ResultTable."
        )
    if missing := [name for name in required if name not in values]:
        raise ValueError(
            f"This stored {kind.__name__} lacks {first_few(missing)}. Pass all that to_dict() gave."
        )
    for path, keys in key_orders:
        _put_in_order(values, path, keys)
    return values


def _key_orders(value: Any, path: list[str]) -> Iterator[list[list[str]]]:
    if isinstance(value, Mapping):
        yield [path, [str(key) for key in value]]
        for key, item in value.items():
            yield from _key_orders(item, [*path, str(key)])


def _put_in_order(values: Any, path: Sequence[str], keys: Sequence[str]) -> None:
    """Users may have added keys or removed some."""
    for step in path:
        values = values.get(step, {})
    place_of = {key: place for place, key in enumerate(keys)}
    for key in sorted(values, key=lambda key: place_of.get(str(key), len(keys))):
        values[key] = values.pop(key)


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
    if hasattr(value, "_fields_to_store"):  # a result inside another
        return value.to_dict()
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
