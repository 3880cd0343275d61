"""The models on real tables: as classifiers, inside the test, and as sources of tables."""
