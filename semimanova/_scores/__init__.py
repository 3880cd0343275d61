"""Matrices that do not depend on the labels, and their products with batches of labellings."""
