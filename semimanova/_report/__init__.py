"""What users read: summaries, notebook tables and cautions."""
