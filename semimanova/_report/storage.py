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
    """Encode a result's fields as plain values, and add the format's version and the key order."""
    key_orders: list[list[list[str]]] = []
    for name, field in fields.items():
        key_orders.extend(_key_orders(field, [name]))
    return {"format_version": FORMAT_VERSION, **_encoded(fields), "key_order": key_orders}


def content_of(stored: Any) -> Any:
    """Drop ``key_order`` at every level, since equal results may order their keys differently."""
    if not isinstance(stored, dict):
        return stored
    return {key: content_of(item) for key, item in stored.items() if key != "key_order"}


def from_stored(
    kind: type, names: Collection[str], required: Collection[str], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """Check a stored result's format and names, and return its fields, with lists as tuples."""
    if not isinstance(stored, Mapping):
        raise TypeError(
            f"from_dict takes what to_dict() gave; got a {type(stored).__name__}. If it is JSON "
            "text, pass json.loads(text)."
        )
    values = {name: _decoded(value) for name, value in stored.items()}
    version = values.pop("format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This release reads results of format_version 1 to {FORMAT_VERSION}; got {version!r}. "
            "Pass the output of to_dict(), and upgrade semimanova if a later release wrote it."
        )
    key_orders = values.pop("key_order", ())
    unknown = values.keys() - set(names)
    if unknown:
        raise ValueError(
            f"A {kind.__name__} has no {first_few(sorted(unknown))}. Open a result with the "
            "from_dict of its own class: MANOVAResult, ChangeResult, DriftResult, SpreadResult, "
            "InteractionResult, AssumptionResult or ResultTable."
        )
    missing = [name for name in required if name not in values]
    if missing:
        raise ValueError(
            f"This stored {kind.__name__} lacks {first_few(missing)}. Pass all that to_dict() gave."
        )
    for path, keys in key_orders:
        _put_in_order(values, path, keys)
    return values


def _key_orders(value: Any, path: list[str]) -> Iterator[list[list[str]]]:
    """Yield ``[path, keys]`` for ``value`` if it is a mapping, and for each mapping within it."""
    if isinstance(value, Mapping):
        yield [path, [str(key) for key in value]]
        for key, item in value.items():
            yield from _key_orders(item, [*path, str(key)])


def _put_in_order(values: Any, path: Sequence[str], keys: Sequence[str]) -> None:
    """Reorder the mapping at ``path`` in place to follow ``keys``.

    Users may have removed keys or added some. Those that they added go last.
    """
    mapping = values
    for step in path:
        mapping = mapping.get(step, {})
    position_of = {key: position for position, key in enumerate(keys)}
    for key in sorted(mapping, key=lambda key: position_of.get(str(key), len(keys))):
        mapping[key] = mapping.pop(key)  # moves it to the end


def column_from(items: Collection[Any]) -> NDArray:
    """Restore a stored column as an array. Text, and names of mixed types, become objects."""
    types = set(map(type, items))
    if types <= {float, type(None)}:
        return np.array([np.nan if item is None else item for item in items], dtype=float)
    if types in ({int}, {bool}):
        return np.array(items)
    return np.array(items, dtype=object)


def _encoded(value: Any) -> Any:
    """Convert a field to dicts, lists and scalars that strict JSON can hold."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _encoded(item) for key, item in value.items()}
    if hasattr(value, "_fields_to_store"):  # a result inside another
        return value.to_dict()
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        # Only NaN differs from itself.
        return [None if item != item else _encoded_scalar(item) for item in value.tolist()]
    if isinstance(value, np.ndarray | tuple | list):
        return [_encoded_scalar(item) for item in value]
    return _encoded_scalar(value)


def _encoded_scalar(item: Any) -> Any:
    """Encode one value. A name that JSON cannot hold, such as a date or a tuple, becomes text."""
    item = plain(item)
    if isinstance(item, float) and not np.isfinite(item):
        return {"float": str(item)}
    if item is None or type(item) in (bool, int, float, str):
        return item
    return str(item)


def _decoded(value: Any) -> Any:
    """Restore the floats that are not finite, and turn lists into tuples."""
    if isinstance(value, Mapping):
        if value in _NOT_FINITE:
            return float(value["float"])
        return {key: _decoded(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    return value
