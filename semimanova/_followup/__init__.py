"""Kept for the pickles of 0.2 and 0.3, which name ``_followup.spread``."""
