"""The handling of floating-point events that the package's formulas are written for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from scipy import special


@contextmanager
def usual_float_errors() -> Iterator[None]:
    """Handle floating-point errors as NumPy and SciPy do by default, whatever the caller has set.

    Every public function runs under it. The formulas let small tail probabilities underflow to 0,
    which ``np.seterr(all="raise")`` would turn into an error.
    """
    with np.errstate(all="warn", under="ignore"), special.errstate(all="ignore"):
        yield


def reciprocal(values: NDArray) -> NDArray:
    """Compute 1 / x for a vector, and 0 unless x > 0: what does not vary carries no evidence."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
