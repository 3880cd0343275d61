"""Five score statistics, combined by their ranks. Not in the paper."""

from ..._permutation.combination import combine_by_reciprocals
from ..._scores.between_groups import batch_size, seconds_per_labelling
from ..protocol import Findings, Request, Statistic
from .components import COMPONENTS, AdaptiveComponents


class Adaptive(Statistic):
    faster = "n_jobs, fewer permutations or fewer groups"

    def __init__(self, request: Request) -> None:
        self._request = request

    def seconds(self) -> float:
        request = self._request
        n_groups = len(request.study.classes)
        return request.n_relabellings * seconds_per_labelling(request.table, n_groups)

    def findings(self) -> Findings:
        request = self._request
        n_groups = len(request.study.classes)
        return Findings(
            evaluate=AdaptiveComponents(request.scores),
            components=COMPONENTS,
            batch_size=batch_size(request.table.n_samples, n_groups),
            n_features_kept=request.table.n_features,
            combine=combine_by_reciprocals,
        )
