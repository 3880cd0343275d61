"""The adaptive statistic."""
