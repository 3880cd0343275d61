"""Laboratory experiments: contrasts between pairs of groups, and the interaction of two factors.

``reading`` turns the arguments of both tests into an ``Experiment``. ``contrasts`` runs the tests
of single features on each pair of groups. ``interaction`` has ``lowering`` take out the effect that
all levels share, and then permutes the labels under ``statistic``.
"""
