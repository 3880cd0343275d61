"""Users' containers to clean arrays, or an error. What is only doubtful is for ``_cautions``."""
