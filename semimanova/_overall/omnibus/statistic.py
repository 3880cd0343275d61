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
# These components describe a sample as a whole, whichever features changed.
_IS_OVERALL = np.isin(list(WEIGHTS), ["richness", "level", "spread"])


class Omnibus(Statistic):
    takes_covariates = True
    faster = 'n_jobs, fewer permutations, or statistic="adaptive"'

    def __init__(self, request: Request) -> None:
        study = request.study
        n_occurring = int(np.count_nonzero(np.diff(study.values.indptr)))
        check_smaller_side(study.units.n, n_occurring)
        self._study = study
        self._log_table = request.table
        self._n_permutations = request.n_relabellings
        self._n_threads = request.n_workers

    def seconds(self) -> float:
        study = self._study
        setup, per_labelling = estimate_seconds(self._log_table, study.units.n, study.n_contrasts)
        return setup + self._n_permutations * (per_labelling + study.design.seconds_to_draw)

    def findings(self) -> Findings:
        study = self._study
        components = OmnibusComponents(
            self._log_table, study.units, study.projection, study.levels, self._n_threads
        )
        return Findings(
            evaluate=components,
            components=tuple(WEIGHTS),
            batch_size=batch_size(len(study.labels), study.n_contrasts + 1),
            n_features_kept=self._log_table.n_features,
            combine=partial(combine_with_weights, weights=_WEIGHTS),
            leading=_leading,
            tolerance=components.tolerance,
        )


def _leading(components: NDArray, tolerance: float) -> int:
    """Return the position of the component that best names the observed difference.

    ``components`` is (labellings, components), with the observed labels first. A large change puts
    several beyond every permutation, where ranks cannot order them. An overall change is the
    simplest account, and is taken if it explains more than any of the others there.
    """
    is_beyond_all = components.argmax(axis=0) == 0
    candidates = np.arange(len(WEIGHTS))
    if is_beyond_all.sum() > 1:
        excess = components[0] - np.median(components, axis=0)
        furthest = np.where(is_beyond_all, excess, -np.inf).argmax()
        if _IS_OVERALL[furthest]:
            return int(furthest)
        candidates = candidates[~_IS_OVERALL]
    chosen = leading_column(components[:, candidates], tolerance, _WEIGHTS[candidates])
    return int(candidates[chosen])
