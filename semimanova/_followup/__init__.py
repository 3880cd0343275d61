"""After the overall test: which pairs, which features, which terms, and spread."""
