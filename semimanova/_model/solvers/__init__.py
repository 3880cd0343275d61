"""Fast routes to the model's likelihood, and the search for its penalty. See ``routes`` first."""
