"""Where single precision is used, and what then counts as a tie."""

from typing import Any

import numpy as np

from .between_groups import TIE_TOLERANCE

# Below these the work takes too little time for single precision to matter.
_DOUBLE_PRECISION_CELLS = 4e5
_DOUBLE_PRECISION_FLOPS = 4e9

TOLERANCES = {np.float64: TIE_TOLERANCE, np.float32: 1e-4}


def precision(*, cells: float = 0, flops: float = 0) -> Any:
    """Choose float32, at twice the speed, for a large table or factorization, and else float64."""
    is_small = cells <= _DOUBLE_PRECISION_CELLS and flops <= _DOUBLE_PRECISION_FLOPS
    return np.float64 if is_small else np.float32
