"""Warnings are told by their cause, so that a message can be reworded."""

import re
import warnings
from contextlib import contextmanager

import pytest

from semimanova import SemimanovaWarning


@contextmanager
def warns(*causes, naming=""):
    """One of these causes is warned of. ``naming`` matches the offenders or calls that it names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SemimanovaWarning)
        yield caught

    def is_expected(warning):
        return getattr(warning.message, "cause", None) in causes

    messages = [str(warning.message) for warning in caught if is_expected(warning)]
    if not any(re.search(naming, message) for message in messages):
        pytest.fail(f"No warning of {causes} names {naming!r}: {[str(w.message) for w in caught]}")
    for other in caught:
        if not is_expected(other):
            warnings.warn(other.message, stacklevel=3)
