"""Has a table drifted from its reference?"""
