"""Do the groups differ? The run of the overall test, its statistics, and the tests built on it."""
