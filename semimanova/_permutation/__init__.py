"""Designs, permutations, the parallel runner and p-values. Nothing here knows a statistic."""
