"""Which features differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._cautions.missed import warn_if_missed
from .._cautions.record import notes_of, recorded
from .._cautions.runs import check_run, note_approximation, tell_resolution
from .._checked.study import check_study
from .._input.containers import feature_names
from .._input.parameters import check_choice, check_flag, check_permuting
from .._permutation.procedure import Permuting, permutation_tests_of_columns
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._scores.between_groups import batch_size, seconds_per_labelling
from .._scores.log_table import LogTable
from .._scores.partial_scores import PartialScores
from .._study.study import Study
from .cautions import warn_of_ceiling, warn_of_composition, warn_of_fdr_floor, warn_of_large_factor
from .common_factor import MIN_FEATURES
from .effects import describe
from .score_statistics import FeatureStatistics

_SECONDS_PER_FEATURE = 3e-8  # for the step-down maxima
_COMPOSITIONAL = "compositional=True asks which features moved more than the typical one."
_SEES_SIZE = 'statistic="two_part" uses the values themselves, and may find them.'


@usual_float_errors()
@single_blas_thread()
def feature_tests(
    X: Any,
    y: Any,
    *,
    strata: Any = None,
    clusters: Any = None,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    log_transform: bool = True,
    n_jobs: int | None = None,
    covariates: Any = None,
    target_type: str = "groups",
    statistic: str = "two_part",
    compositional: bool = False,
    verbose: bool = False,
) -> ResultTable:
    """Test each feature for a difference in presence or in magnitude.

    All features share the same relabellings, and every score is net of strata and covariates.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group, or its value if ``target_type`` is continuous.
    strata : array-like of shape (n_samples,), default=None
        Blocks or pairs: labels move only within them.
    clusters : array-like of shape (n_samples,), default=None
        Subjects sampled several times: the samples of one move together.
    n_permutations : int, default=999
        The number of random relabellings; small designs are enumerated.
    random_state : int, RandomState or Generator, default=None
        Seeds the relabellings.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.
    n_jobs : int, default=None
        The number of joblib workers.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        What to allow for, such as age or batch. Numbers enter as they are, and text, categories
        and booleans as indicators. The p-values are then approximate.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a number that features may follow.
    statistic : {"two_part", "omnibus"}, default="two_part"
        ``"two_part"`` adds two score statistics: (n - 1) R² of the presence indicator on the
        groups, and (m - 1) R² of the m present logs. ``"omnibus"``, which we recommend, is the
        larger of that less an offset and the score statistic of the midranks.
    compositional : bool, default=False
        Ask which features moved more than the typical one, as suits reads and shares, where one
        feature's rise pushes the others down. It is approximate, assumes that most features do not
        change, and needs at least 20.
    verbose : bool, default=False
        Show progress and time left.

    Returns
    -------
    ResultTable
        A row for each feature, in input order. Columns ``feature`` (its name, or its position),
        ``statistic``, ``pvalue``, ``adjusted_pvalue`` (step-down maxT, for the family-wise error),
        ``fdr_pvalue`` (Benjamini and Hochberg) and ``qvalue`` (the false discovery rate from all
        features' relabellings, which finds more).

        Each group has ``prevalence_<group>`` and ``mean_log_<group>``, as observed. Each after the
        first has ``presence_effect_<group>``, a difference in shares, and
        ``magnitude_effect_<group>``, in natural logs: against the first, and net of strata,
        covariates and any common factor, which a column ``is_adjusted`` then marks. What cannot be
        estimated, as where a group lacks the feature, is NaN.

        A continuous ``y`` has, in their place, ``prevalence``, ``presence_trend`` and
        ``magnitude_trend``: its partial correlations with presence and with the present logs,
        which are 0 where there is nothing to correlate.

    Examples
    --------
    >>> from semimanova import feature_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((15, 15), 20, random_state=0)
    >>> X[y == 1, 7] *= 100
    >>> table = feature_tests(X, y, random_state=0)
    >>> table["feature"][table["adjusted_pvalue"] <= 0.01].tolist()
    [7]
    """
    permuting = check_permuting(n_permutations, random_state, n_jobs, verbose)
    with_ranks = check_choice("statistic", statistic, ["two_part", "omnibus"]) == "omnibus"
    choices = {
        "with_ranks": with_ranks,
        "compositional": check_flag("compositional", compositional),
    }
    takes_logs = check_flag("log_transform", log_transform)
    with recorded() as cautions:
        design = strata, clusters, covariates
        study = check_study(X, y, *design, log_transform=takes_logs, target_type=target_type)
        tell_resolution(study.design, permuting.n_permutations, has_summary=False)
        table = LogTable(study.values, takes_logs)
        found = features_of(study, table, permuting, **choices)
        note_approximation(study)
        if not (with_ranks or compositional):
            warn_of_fdr_floor(found, study, permuting.n_permutations)
        is_found = found["qvalue"] <= USUAL_LEVEL
        if not compositional and is_found.any():
            warn_of_composition(study, table, _COMPOSITIONAL)
        is_at_ceiling = with_ranks and warn_of_ceiling(found, study, _SEES_SIZE)
        if not is_at_ceiling and study.design.min_pvalue(permuting.n_permutations) <= USUAL_LEVEL:
            remedy = _SEES_SIZE if with_ranks else "It takes more samples."
            warn_if_missed(study, table, remedy, is_found=is_found, compositional=compositional)
    return ResultTable(found, notes_of(cautions))


def features_of(
    study: Study,
    table: LogTable,
    permuting: Permuting,
    *,
    with_ranks: bool = False,
    compositional: bool = False,
) -> dict[str, NDArray]:
    design, n_groups = study.design, study.n_contrasts + 1
    if compositional:
        _check_enough_features(table)
    scores = (
        PartialScores(table, study.sample_projection, study.levels)
        if compositional
        else study.scores_of(table)
    )
    seconds = seconds_per_labelling(table, n_groups) + _SECONDS_PER_FEATURE * table.n_features
    if isinstance(scores, PartialScores):
        seconds *= study.sample_projection.basis.shape[1] + n_groups
        seconds += design.seconds_to_draw
    check_run(design, permuting, seconds)
    statistics = FeatureStatistics(
        table, scores, study.levels, with_ranks=with_ranks, compositional=compositional
    )
    size = batch_size(
        table.n_samples, n_groups, table.n_features * (n_groups if compositional else 1)
    )
    tests = permutation_tests_of_columns(
        statistics, design, permuting, batch_size=size, tolerance=statistics.tolerance
    )

    if compositional and table.sample_counts.min() < np.count_nonzero(table.feature_counts):
        warn_of_large_factor(statistics.largest_factor(design.labels))
    described, effects = describe(table, study, statistics)
    return {
        "feature": feature_names(study.X, table.n_features),
        "statistic": tests["statistic"],
        "pvalue": tests["pvalue"],
        "adjusted_pvalue": tests["adjusted_pvalue"],
        "fdr_pvalue": false_discovery_control(tests["pvalue"]),
        **described,
        "qvalue": tests["qvalue"],
        **effects,
    }


def _check_enough_features(table: LogTable) -> None:
    if (n_usable := np.count_nonzero(table.feature_counts > 1)) < MIN_FEATURES:
        raise ValueError(
            f"compositional=True compares each feature with the typical one, and X has too few "
            f"features for that: {n_usable} occur in two samples or more, and it needs at least "
            f"{MIN_FEATURES}. Pass all the features, at a finer rank if you can, or leave it off."
        )
