"""What messages share: the usual level, and naming the offenders."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

USUAL_LEVEL = 0.05
_MOST_SHOWN = 5


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into the Python value that prints as the user typed it."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


def first_few(values: Iterable[Any], show: Callable[[Any], str] = repr) -> str:
    """List the first few values for a message, and say how many more there are."""
    values = list(values)
    shown = ", ".join(show(plain(value)) for value in values[:_MOST_SHOWN])
    n_more = len(values) - _MOST_SHOWN
    if n_more > 0:
        return f"{shown} and {n_more:,} more"
    return shown


def features_in_words(names: Iterable[Any]) -> str:
    """Name features as the plural subject of a sentence. "Features 649" would read as a count."""
    names = list(names)
    if len(names) > 1:
        return f"Features {first_few(names)}"
    return f"The values of feature {first_few(names)}"
