"""Fold changes and their confidence limits, for the tests of single features and of change.

The fold change is the factor that makes the groups look most alike (Hodges and Lehmann's idea).

1. ``lowering`` says what the higher group's values would have been, had they been lower by a
   candidate factor.
2. ``regression`` compares the magnitudes that are then left.
3. ``evidence`` turns the differences in magnitude and in presence into one score.
4. ``search`` finds the candidate whose score is 0, and those whose scores chance can explain.

``estimation`` runs these steps on any comparison, such as the one in ``between_groups``. ``pairs``
says which samples are compared, and ``intervals`` holds the result. Logs are natural until they are
reported.
"""
