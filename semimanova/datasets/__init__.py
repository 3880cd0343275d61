"""A simulator and two real tables."""

from ._biocrust import load_biocrust
from ._prairie import load_prairie
from ._simulate import make_semicontinuous

__all__ = ["load_biocrust", "load_prairie", "make_semicontinuous"]
