"""Where a pickle of 0.2 or 0.3 looks for the class."""

from .._overall.spread.result import SpreadResult

__all__ = ["SpreadResult"]
