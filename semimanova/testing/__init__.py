"""Assertions for test suites, and Hypothesis strategies for tables with zeros."""

from ._assertions import assert_groups_differ, assert_no_group_difference
from ._drift import assert_no_drift
from ._strategies import semicontinuous_samples
from ._studies import semicontinuous_studies

__all__ = [
    "assert_groups_differ",
    "assert_no_drift",
    "assert_no_group_difference",
    "semicontinuous_samples",
    "semicontinuous_studies",
]
