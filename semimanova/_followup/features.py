"""Which features differ."""

from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from .._cautions.followups import warn_of_fdr_floor
from .._cautions.runs import check_run, tell_resolution
from .._checked import check_study
from .._input.containers import column_names
from .._input.parameters import check_flag, check_integer, check_n_jobs, draw_seed
from .._log_table import LogTable, memberships
from .._messages import plain
from .._permutation.multiplicity import max_t
from .._permutation.runner import evaluate
from .._permutation.threads import single_blas_thread
from .._scores.between_groups import TIE_TOLERANCE, Scores, batch_size, seconds_per_labelling
from .._scores.partial_scores import PartialScores
from .._study import Study

_SECONDS_PER_FEATURE = 3e-8  # for the step-down maxima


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
) -> dict[str, NDArray]:
    """Test each feature for a difference in presence or in magnitude.

    The statistic adds two score statistics: (n - 1) R² of the presence indicator on the groups,
    and (m - 1) R² of the m present logs. All features share the same relabellings. With
    covariates, each R² is a partial one.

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

    Returns
    -------
    dict of ndarray
        A row for each feature, in input order. Columns ``feature`` (its name, or its position),
        ``statistic``, ``pvalue``, ``adjusted_pvalue`` (step-down maxT, for the family-wise error),
        ``fdr_pvalue`` (Benjamini and Hochberg), and for each group ``prevalence_<group>`` and
        ``mean_log_<group>``, which is NaN where the group lacks the feature; these are as
        observed, whatever the covariates. A continuous ``y`` has, in their place, ``prevalence``,
        ``presence_trend`` and ``magnitude_trend``: its partial correlations with presence and with
        the present logs, which are 0 where there is nothing to correlate.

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
    n_permutations = check_integer("n_permutations", n_permutations, 1)
    n_jobs, seed = check_n_jobs(n_jobs), draw_seed(random_state)
    study = check_study(
        X,
        y,
        strata,
        clusters,
        covariates,
        log_transform=check_flag("log_transform", log_transform),
        target_type=target_type,
    )
    tell_resolution(study.design, n_permutations, has_summary=False)
    found = features_of(study, LogTable(study.values, log_transform), n_permutations, seed, n_jobs)
    warn_of_fdr_floor(found, study, n_permutations)
    return found


def features_of(
    study: Study, table: LogTable, n_permutations: int, seed: int, n_jobs: int | None = None
) -> dict[str, NDArray]:
    design, X = study.design, study.X
    n_groups = study.n_contrasts + 1
    seconds = seconds_per_labelling(table, n_groups) + _SECONDS_PER_FEATURE * table.n_features
    scores = study.scores_of(table)
    if isinstance(scores, PartialScores):
        seconds *= study.sample_projection.basis.shape[1] + n_groups
        seconds += design.seconds_to_draw
    check_run(design.n_relabellings(n_permutations), seconds, n_jobs)
    statistic = scores.two_part_statistics
    observed = statistic(design.labels[None])[0]
    batches = design.relabellings(
        n_permutations, seed, batch_size(table.n_samples, n_groups, table.n_features)
    )
    results = evaluate(
        statistic, batches, design.n_relabellings(n_permutations), n_jobs=n_jobs, releases_gil=True
    )
    with closing(results):
        pvalues, adjusted = max_t(observed, results, TIE_TOLERANCE)

    names = column_names(X, range(table.n_features))
    return {
        "feature": np.fromiter(map(plain, names), dtype=object if hasattr(X, "columns") else int),
        "statistic": observed,
        "pvalue": pvalues,
        "adjusted_pvalue": adjusted,
        "fdr_pvalue": false_discovery_control(pvalues),
        **_describe(table, study, scores),
    }


def _describe(table: LogTable, study: Study, scores: Scores) -> dict[str, NDArray]:
    if study.is_continuous:
        assert isinstance(scores, PartialScores)
        presence, magnitude = scores.trends(study.labels)
        prevalence = table.feature_counts / table.n_samples
        return {"prevalence": prevalence, "presence_trend": presence, "magnitude_trend": magnitude}
    members = memberships(study.design.labels[None])[0]
    counts = members @ table.matrix(np.ones_like(table.deviations))
    shifts = members @ table.matrix(table.deviations) / np.where(counts > 0, counts, np.nan)
    columns = {
        "prevalence": counts / members.sum(axis=1, keepdims=True),
        "mean_log": table.means + shifts,
    }
    return {
        f"{kind}_{plain(study.classes[group])}": rows[group]
        for kind, rows in columns.items()
        for group in study.shown_order
    }
