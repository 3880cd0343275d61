"""Plots. Each draws on an Axes and returns it, and none relies on colour alone."""

from ._diagnostics import null_distribution, penalty_path
from ._drift import drift
from ._features import features
from ._interaction import interaction
from ._samples import depth, samples
from ._trajectories import trajectories
from ._volcano import volcano

__all__ = [
    "depth",
    "drift",
    "features",
    "interaction",
    "null_distribution",
    "penalty_path",
    "samples",
    "trajectories",
    "volcano",
]
