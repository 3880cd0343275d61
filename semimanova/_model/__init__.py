"""The statistics, on clean arrays. NumPy and SciPy only.

Labels are integer codes from 0. A ``labellings`` array holds one labelling of the samples a row.
"""
