"""Beside the overall test: which pairs, features and terms, spread, and change over time."""
