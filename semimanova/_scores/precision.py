"""Where single precision is used, and what then counts as a tie."""

from typing import Any

import numpy as np

from .between_groups import TIE_TOLERANCE

# Below these the work takes too little time for single precision to matter.
_DOUBLE_PRECISION_CELLS, _DOUBLE_PRECISION_FLOPS = 4e5, 4e9
TOLERANCES = {np.float64: TIE_TOLERANCE, np.float32: 1e-4}


def precision(*, cells: float = 0, flops: float = 0) -> Any:
    """Single, at twice the speed, for products with a large table or for a large factorization."""
    is_small = cells <= _DOUBLE_PRECISION_CELLS and flops <= _DOUBLE_PRECISION_FLOPS
    return np.float64 if is_small else np.float32
