"""Seven kinds of difference, led by a ridge-whitened profile of the samples. Not in the paper."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._input.limits import check_smaller_side
from ..._permutation.combination import combine_with_weights, leading_column
from ..._scores.between_groups import batch_size
from ..protocol import Findings, Request, Statistic
from .components import WEIGHTS, OmnibusComponents, estimate_seconds

_WEIGHTS = np.array(list(WEIGHTS.values()))
_IS_OVERALL = np.isin(list(WEIGHTS), ["richness", "level", "spread"])


class Omnibus(Statistic):
    takes_covariates = True
    faster = 'n_jobs, fewer permutations, or statistic="adaptive"'

    def __init__(self, request: Request) -> None:
        self._study, values = request.study, request.study.values
        check_smaller_side(self._study.units.n, int(np.count_nonzero(np.diff(values.indptr))))
        self._table, self._n_relabellings = request.table, request.n_relabellings
        self._n_threads = request.n_workers

    def seconds(self) -> float:
        setup, each = estimate_seconds(self._table, self._study.units.n, self._study.n_contrasts)
        return setup + self._n_relabellings * (each + self._study.design.seconds_to_draw)

    def findings(self) -> Findings:
        study = self._study
        components = OmnibusComponents(
            self._table, study.units, study.projection, study.levels, self._n_threads
        )
        return Findings(
            components,
            tuple(WEIGHTS),
            batch_size(len(study.labels), study.n_contrasts + 1),
            self._table.n_features,
            combine=partial(combine_with_weights, weights=_WEIGHTS),
            leading=_leading,
            tolerance=components.tolerance,
        )


def _leading(components: NDArray, tolerance: float) -> int:
    """The component that best names the difference in the first row.

    A large change puts several beyond every relabelling, where ranks cannot order them. An overall
    change is the plainest account, and is taken if it explains more than any of the others there.
    """
    is_beyond = components.argmax(axis=0) == 0
    candidates = np.arange(len(WEIGHTS))
    if is_beyond.sum() > 1:
        excess = components[0] - np.median(components, axis=0)
        if _IS_OVERALL[largest := np.where(is_beyond, excess, -np.inf).argmax()]:
            return int(largest)
        candidates = candidates[~_IS_OVERALL]
    chosen = leading_column(components[:, candidates], tolerance, _WEIGHTS[candidates])
    return int(candidates[chosen])
