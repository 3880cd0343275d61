"""The omnibus statistic."""
