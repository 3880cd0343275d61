"""Where a pickle of 0.3 looks for the class."""

from ._change.result import ChangeResult

__all__ = ["ChangeResult"]
