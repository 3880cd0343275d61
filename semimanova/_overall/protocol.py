"""What a statistic is given, and what it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

from numpy.typing import NDArray

from .._permutation.procedure import Outcome
from .._results import AssumptionResult
from .._scores.between_groups import TIE_TOLERANCE, Scores, batch_size
from .._scores.log_table import LogTable
from .._scores.partial_scores import MOST_TO_REGRESS, PartialScores
from .._selector import Model, takes_logs
from .._study.study import Study
from .effect_size import N_RELABELLINGS, effect_sizes

_N_RELABELLINGS_IF_PARTIAL = N_RELABELLINGS // 4  # each takes a regression, which costs more


@dataclass(frozen=True)
class Request:
    """A checked study and the test's settings. Matrices are made once, on first use."""

    study: Study
    grouped: Any  # a model, or a pipeline that ends in one
    null: Model
    is_asymptotic: bool
    engine: str
    n_relabellings: float  # on average, if the run may stop early
    n_workers: int
    metric: str | None  # for a statistic that takes one
    seed: int  # for the random steps of a pipeline

    @cached_property
    def table(self) -> LogTable:
        return LogTable(self.study.values, takes_logs(self.grouped))

    @cached_property
    def scores(self) -> Scores:
        return self.study.scores_of(self.table)

    def effect_sizes(self, seed: int) -> dict[str, float]:
        """Compute the share of variation that y explains, in presence and in magnitude."""
        study = self.study
        if not study.values.shape[1]:  # only the distances are known
            return {}
        design = study.design
        scores = self.scores
        is_partial = isinstance(scores, PartialScores)
        # In uneven strata the groups' sums still make a valid test, but can exceed the total.
        if not is_partial and study.has_uneven_strata and study.n_contrasts <= MOST_TO_REGRESS:
            scores = study.scores_of(self.table, by_regression=True)
            is_partial = True

        restricted: Iterable[NDArray] = ()
        if design.is_restricted:
            n_relabellings = _N_RELABELLINGS_IF_PARTIAL if is_partial else N_RELABELLINGS
            size = batch_size(len(study.labels), study.n_contrasts + 1)
            restricted = design.relabellings(n_relabellings, seed, size)
        return effect_sizes(scores, design.labels, study.n_contrasts, restricted)


class ModelFindings(NamedTuple):
    """The fitted models and their penalties. All are None unless the statistic fits models."""

    grouped: Any = None
    null: Model | None = None
    penalty: float | tuple[float, ...] | None = None
    null_penalty: float | tuple[float, ...] | None = None
    presence_assumption: AssumptionResult | None = None


class Findings(NamedTuple):
    """What the observed labels show, and how to compute the same for any others.

    ``evaluate`` maps a batch of labellings to a row for each, and is sent to workers. A row holds
    the ``components``, which ``combine`` makes one statistic; without it, the statistic is first.
    """

    evaluate: Callable[[NDArray], NDArray]
    components: tuple[str, ...]
    batch_size: int
    n_features_kept: int
    combine: Callable[[NDArray, float], NDArray] | None = None
    leading: Callable[[NDArray, float], int] | None = None  # the component to name in a summary
    tolerance: float = TIE_TOLERANCE
    observed: NDArray | None = None  # the observed labels' row, if it came at no extra cost
    dfs: tuple[int, ...] | None = None  # of each component, for an asymptotic test
    models: ModelFindings = ModelFindings()
    releases_gil: bool = True  # in most of ``evaluate``, so that threads can share the work
    review: Callable[[Outcome], None] | None = None  # gives the cautions that need the p-value
    metric: str | None = None
    r_squared: float | None = None


class Statistic(Protocol):
    """What the overall test needs of a statistic.

    The flags say what it can do. Their defaults are those of a combination of score statistics.
    """

    fits_models: ClassVar[bool] = False  # it reads the estimators, and gives them back fitted
    stops_early: ClassVar[bool] = False
    has_chi_square: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False  # and a continuous y
    takes_metric: ClassVar[bool] = False
    is_combined: ClassVar[bool] = True  # a sum of its components' reciprocal p-values
    faster: ClassVar[str]  # the remedy when a run would be long

    def __init__(self, request: Request) -> None:
        """Refuse what is too large, and do no more work than ``seconds`` needs."""

    def seconds(self) -> float:
        """Return a rough time on one core, from an operation count."""

    def findings(self) -> Findings:
        """Do the work that all relabellings share, and give this statistic's own cautions."""
