"""What users read: summaries, notebook tables and changes in words."""
