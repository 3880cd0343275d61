"""After the overall test: which groups differ, and in which features."""

from contextlib import closing
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control
from sklearn.base import clone

from ._cautions import warn_of_resolution
from ._manova import PermutationMANOVA
from ._model.scores import TIE_TOLERANCE, FeatureScores, batch_size
from ._model.table import LogTable, memberships
from ._permutation.design import Design
from ._permutation.multiplicity import holm, max_t
from ._permutation.runner import evaluate
from ._permutation.threads import single_blas_thread
from ._validation.messages import column_names, first_few, plain
from ._validation.parameters import check_choice, check_flag, check_integer, check_n_jobs, draw_seed
from ._validation.study import Study, check_study
from ._warnings import prefixed, warn

_ADJUSTMENTS = {
    "holm": holm,
    "bh": false_discovery_control,
    "fdr_bh": false_discovery_control,
    "none": np.copy,
}


def pairwise_tests(
    test: PermutationMANOVA,
    X: Any,
    y: Any,
    *,
    strata: Any = None,
    clusters: Any = None,
    adjust: str | None = "holm",
) -> dict[str, NDArray]:
    """Test every pair of groups, on their own samples and within the same design.

    Parameters
    ----------
    test : PermutationMANOVA
        The test to clone for each pair. Its parameters are used, and no earlier fit: pass
        ``strata`` and ``clusters`` again here.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    strata : array-like of shape (n_samples,), default=None
        Blocks or pairs: labels move only within them.
    clusters : array-like of shape (n_samples,), default=None
        Subjects sampled several times: the samples of one move together.
    adjust : {"holm", "bh", "none"}, default="holm"
        Holm's method controls the family-wise error, and Benjamini and Hochberg's (``"bh"`` or
        ``"fdr_bh"``) the false discovery rate. None is ``"none"``.

    Returns
    -------
    dict of ndarray
        Columns ``group_1``, ``group_2``, ``statistic``, ``pvalue`` and ``adjusted_pvalue``. A pair
        with nothing to test, such as one that shares no stratum, gets p = 1 and a warning.

    Examples
    --------
    >>> from semimanova import PermutationMANOVA, pairwise_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((5, 5, 5), 40, c1=4, random_state=0)
    >>> pairwise_tests(PermutationMANOVA(), X, y)["adjusted_pvalue"].round(3)
    array([0.024, 0.024, 0.024])
    """
    if not isinstance(test, PermutationMANOVA):
        raise TypeError(
            f"test must be a PermutationMANOVA; got {type(test).__name__}. For a pipeline, pass "
            "pipeline[-1] and pipeline[:-1].fit_transform(X)."
        )
    adjustment = _ADJUSTMENTS[
        check_choice("adjust", "none" if adjust is None else adjust, list(_ADJUSTMENTS))
    ]
    _check_design_is_passed(test, strata=strata, clusters=clusters)
    study = check_study(X, y, strata, clusters, log_transform=test._takes_logs())
    pairs = np.array(list(combinations(range(len(study.classes)), 2)))
    statistics, pvalues = np.array([_test_pair(test, study, pair) for pair in pairs]).T
    return {
        "group_1": study.classes[pairs[:, 0]],
        "group_2": study.classes[pairs[:, 1]],
        "statistic": statistics,
        "pvalue": pvalues,
        "adjusted_pvalue": adjustment(pvalues),
    }


def _check_design_is_passed(test: PermutationMANOVA, **design: Any) -> None:
    result = getattr(test, "result_", None)
    for name, value in design.items():
        if value is None and getattr(result, f"n_{name}", None) is not None:
            raise ValueError(
                f"test was fitted with {name}, but none were passed here. Pass the same {name}, "
                "or a test that is not fitted if the pairs are to be tested without them."
            )


def _test_pair(test: PermutationMANOVA, study: Study, pair: NDArray) -> tuple[float, float]:
    rows = np.flatnonzero(np.isin(study.design.labels, pair))
    values = study.values[rows]
    labels, strata, clusters = (
        None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
        for codes in (study.design.labels, study.strata, study.clusters)
    )
    assert labels is not None
    design = Design(labels, strata, clusters)
    if values.nnz == 0 or design.n_partitions == 1:
        cause = "hold only zeros" if values.nnz == 0 else "cannot be relabelled in another way"
        warn(f"Groups {first_few(study.classes[pair])} {cause}, so this pair has p = 1.")
        return 0.0, 1.0
    with prefixed(f"Groups {first_few(study.classes[pair])}: "):
        result = clone(test).test(values, labels, strata, clusters)
        if result.method == "permutation":
            warn_of_resolution(design, test.n_permutations)
    return result.statistic, result.pvalue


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
) -> dict[str, NDArray]:
    """Test each feature for a difference in presence or in magnitude.

    The statistic adds two score statistics: (n - 1) R² of the presence indicator on the groups,
    and (m - 1) R² of the m present logs. All features share the same relabellings.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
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

    Returns
    -------
    dict of ndarray
        A row for each feature, in input order. Columns ``feature`` (its name, or its position),
        ``statistic``, ``pvalue``, ``adjusted_pvalue`` (step-down maxT, for the family-wise error),
        ``fdr_pvalue`` (Benjamini and Hochberg), and for each group ``prevalence_<group>`` and
        ``mean_log_<group>``, which is NaN where the group lacks the feature.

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
        X, y, strata, clusters, log_transform=check_flag("log_transform", log_transform)
    )
    design, table = study.design, LogTable(study.values, log_transform)

    warn_of_resolution(design, n_permutations)
    statistic = FeatureScores(table).two_part_statistics
    observed = statistic(design.labels[None])[0]
    batches = design.relabellings(n_permutations, seed, batch_size(design.labels, table.n_features))
    results = evaluate(statistic, batches, design.n_relabellings(n_permutations), n_jobs=n_jobs)
    with closing(results):
        pvalues, adjusted = max_t(observed, results, TIE_TOLERANCE)

    names = column_names(X, range(table.n_features))
    return {
        "feature": np.fromiter(map(plain, names), dtype=object if hasattr(X, "columns") else int),
        "statistic": observed,
        "pvalue": pvalues,
        "adjusted_pvalue": adjusted,
        "fdr_pvalue": false_discovery_control(pvalues),
        **_describe_groups(table, study),
    }


def _describe_groups(table: LogTable, study: Study) -> dict[str, NDArray]:
    members = memberships(study.design.labels[None])[0]
    counts = members @ table.matrix(np.ones_like(table.deviations))
    shifts = members @ table.matrix(table.deviations) / np.where(counts > 0, counts, np.nan)
    columns = {
        "prevalence": counts / members.sum(axis=1, keepdims=True),
        "mean_log": table.means + shifts,
    }
    return {
        f"{kind}_{plain(name)}": row
        for kind, rows in columns.items()
        for name, row in zip(study.classes, rows, strict=True)
    }
