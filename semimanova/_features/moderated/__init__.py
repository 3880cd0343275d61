"""The moderated statistic: a likelihood ratio for each feature, with a ridge on its variance."""
