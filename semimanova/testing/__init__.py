"""Assertions about groups for test suites, and a Hypothesis strategy for tables with zeros."""

from ._assertions import assert_groups_differ, assert_no_group_difference
from ._strategies import semicontinuous_samples

__all__ = ["assert_groups_differ", "assert_no_group_difference", "semicontinuous_samples"]
