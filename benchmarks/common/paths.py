"""The benchmarks read and write in these folders."""

from pathlib import Path

BENCHMARKS = Path(__file__).parents[1]
REPOSITORY = BENCHMARKS.parent
RESULTS = BENCHMARKS / "results"
CHECKPOINTS = BENCHMARKS / "checkpoints"
