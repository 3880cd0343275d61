"""The choices that decide what a test of single features computes."""

from typing import NamedTuple


class Method(NamedTuple):
    statistic: str = "two_part"
    compositional: bool = False
    reads: bool = False
