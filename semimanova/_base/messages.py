"""What messages share: the usual level, and naming the offenders."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

USUAL_LEVEL = 0.05
_SHOWN = 5


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that prints as the user typed it."""
    is_time = isinstance(value, np.datetime64 | np.timedelta64)
    return str(value) if is_time else value.item() if isinstance(value, np.generic) else value


def first_few(values: Iterable[Any], show: Callable[[Any], str] = repr) -> str:
    values = list(values)
    shown = ", ".join(show(plain(value)) for value in values[:_SHOWN])
    return shown if len(values) <= _SHOWN else f"{shown} and {len(values) - _SHOWN:,} more"


def features_in_words(names: Iterable[Any]) -> str:
    """A plural subject for a sentence. "Features 649" would read as a count."""
    names = list(names)
    return f"{'Features' if len(names) > 1 else 'The values of feature'} {first_few(names)}"
