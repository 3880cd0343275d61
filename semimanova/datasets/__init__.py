"""A simulator and a real table."""

from ._biocrust import load_biocrust
from ._simulate import make_semicontinuous

__all__ = ["load_biocrust", "make_semicontinuous"]
