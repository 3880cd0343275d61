"""The Numba engine. Only ``engines`` imports it, and only when asked to."""

from .householder import reduce_blocks
from .recurrences import pivots
from .tiles import workspace

__all__ = ["pivots", "reduce_blocks", "workspace"]
