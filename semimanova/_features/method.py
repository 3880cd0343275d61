"""The choices that decide what a test of single features computes."""

from typing import NamedTuple

from numpy.typing import NDArray


class Method(NamedTuple):
    """The checked arguments of ``feature_tests`` that choose its statistic."""

    statistic: str = "two_part"
    compositional: bool = False
    reads: bool = False
    controls: NDArray | None = None  # a mask of the features that set the common factor
