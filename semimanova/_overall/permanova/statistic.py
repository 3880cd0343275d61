"""PERMANOVA as one of the overall test's statistics."""

from functools import partial

from ..._cautions.effort import warn_of_depth_in_distances
from ..._input.distances import distances_of
from ..._input.limits import check_distances_size
from ..._scores.between_groups import batch_size
from ..._selector import takes_logs
from ..protocol import Findings, Request, Statistic
from .cautions import warn_of_unequal_spread
from .pseudo_f import PseudoF

_SECONDS_PER_VALUE = 5e-10  # for each pair of samples, and each feature
_SECONDS_PER_PRODUCT = 5e-11  # for each pair of samples, and each contrast of a labelling


class Permanova(Statistic):
    takes_covariates = True
    takes_metric = True
    is_combined = False
    faster = "n_jobs or fewer permutations"

    def __init__(self, request: Request) -> None:
        check_distances_size(*request.study.values.shape)
        self._request = request

    def seconds(self) -> float:
        study = self._request.study
        n_samples, n_features = study.values.shape
        per_labelling = _SECONDS_PER_PRODUCT * n_samples**2 * study.n_contrasts
        per_labelling += study.design.seconds_to_draw
        setup = _SECONDS_PER_VALUE * n_samples**2 * n_features
        return setup + self._request.n_relabellings * per_labelling

    def findings(self) -> Findings:
        request = self._request
        study = request.study
        assert request.metric is not None
        log_transform = takes_logs(request.grouped)
        distances = distances_of(study.table, request.metric, log_transform=log_transform)
        statistic = PseudoF(distances, study.sample_projection, study.levels)
        warn_of_depth_in_distances(statistic.products, study.depths, study.sample_projection)
        return Findings(
            evaluate=statistic,
            components=(),
            batch_size=batch_size(len(study.labels), study.n_contrasts + 1),
            n_features_kept=study.values.shape[1],
            review=partial(warn_of_unequal_spread, statistic, study),
            metric=request.metric,
            r_squared=statistic.r_squared(study.labels),
        )
