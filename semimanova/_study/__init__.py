"""The checked table with its labels and design, and the forms in which covariates enter."""
