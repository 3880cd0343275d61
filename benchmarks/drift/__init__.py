"""Has a table drifted?"""
