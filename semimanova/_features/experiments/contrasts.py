"""Tests of single features between pairs of groups."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray

from ..._base.messages import USUAL_LEVEL
from ..._base.numerics import usual_float_errors
from ..._cautions.causes import Cause
from ..._cautions.checks import review_design
from ..._cautions.record import CautionsOfParts, notes_of, recorded
from ..._cautions.runs import note_approximation, warn_of_time
from ..._checked.study import check_movable
from ..._input.controls import check_detected
from ..._input.limits import check_n_relabellings
from ..._input.parameters import check_flag, check_permuting
from ..._input.separability import InseparableError, check_separable
from ..._permutation.design import Design
from ..._permutation.procedure import Permuting
from ..._permutation.progress import progress
from ..._permutation.threads import single_blas_thread
from ..._report.table import ResultTable
from ..._scores.log_table import LogTable, memberships
from ..._study.study import Study
from ..analysis import FeatureAnalysis, estimate_seconds
from ..effects import Columns
from ..fold_changes.intervals import Intervals, as_columns
from ..method import Method, check_method
from .cautions import (
    FEWEST_PARTITIONS,
    FEWEST_PARTITIONS_IF_EXACT,
    review_comparison,
    tell_resolution_of_comparison,
    warn_of_untestable,
)
from .reading import Comparison, Experiment, choose_pairs, read_experiment

FOLD_CHANGE_COLUMNS = ("log2_fold_change", "ci_low", "ci_high")


@usual_float_errors()
@single_blas_thread()
def contrast_tests(
    X: Any,
    y: Any,
    *,
    reference: Any = None,
    pairs: Any = None,
    by: Any = None,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    compositional: bool = False,
    reads: bool = False,
    totals: Any = None,
    controls: Any = None,
    log_transform: bool = True,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> ResultTable:
    """Compare groups in pairs, feature by feature, with as few as three replicates.

    Each comparison is :func:`feature_tests` with the moderated statistic, on the samples of its two
    groups alone. If those have only 10 to 19 distinct permutations, as three samples against three
    do, no p-value can reach 0.05. The q-values are then estimated in another way, which can, and
    which is approximate. A small group that is much noisier than the other can give findings too.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    reference : str or number, default=None
        A group, such as the control, with which each other group is compared. By default all pairs
        are compared, and the group that comes first in order is the reference of each.
    pairs : list of tuple, default=None
        The comparisons to make instead, each as ``(group, reference)``.
    by : array-like of shape (n_samples,), default=None
        A second factor, such as the genotype. Each comparison is made within each of its levels.
        To ask whether an effect differs between the levels, use :func:`interaction_test`.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject has one group, but
        may have samples at several levels of ``by``.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Variables to adjust for, such as age or batch, as in :func:`feature_tests`.
    compositional : bool, default=False
        If True, test each feature's change relative to that of the typical feature. Use it for
        reads and relative abundances. It assumes that most features do not change, and needs at
        least 20 features, unless there are ``controls``.
    reads : bool, default=False
        If True, ``X`` holds raw counts of reads, and uneven depth is allowed for without rarefying.
    totals : array-like of shape (n_samples,), default=None
        With ``reads=True``, each sample's total reads, if ``X`` holds only some of the features.
    controls : list of str or int, default=None
        With ``compositional=True``, features that are known not to change, by name or position.
    log_transform : bool, default=True
        If False, the values are natural logs already: 0 means absent and negatives are allowed.
    n_permutations : int, default=999
        The number of random permutations. If the design has no more distinct permutations than
        this, every one is tried once instead.
    random_state : int, RandomState or Generator, default=None
        The seed of the random permutations.
    n_jobs : int, default=None
        The number of cores to use, or -1 for all. It never changes the result.
    verbose : bool, default=False
        Show progress and time left.

    Returns
    -------
    ResultTable
        A row for each comparison and feature. The columns ``group``, ``reference``, ``by`` (if
        given) and ``feature`` name the row. ``log2_fold_change`` is that of the group against the
        reference. Its 95% confidence limits are ``ci_low`` and ``ci_high``, which are infinite
        where the data set no bound. ``statistic`` and ``pvalue`` are the feature's own test's.
        ``qvalue`` controls the false discovery rate within one comparison, and is the column to
        report. ``prevalence`` and ``reference_prevalence`` are the shares of the two groups'
        samples that have the feature.

        A comparison with nothing to test, such as that of two groups which share no stratum, gets
        p-values of 1, fold changes of NaN, and a warning.

    Examples
    --------
    >>> from semimanova import contrast_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((3, 3, 3), 100, zero_probability=0, random_state=0)
    >>> X[y == 2, :5] *= 1000
    >>> table = contrast_tests(X, y, reference=0)
    >>> is_found = table["qvalue"] <= 0.05
    >>> table["group"][is_found].tolist(), table["feature"][is_found].tolist()
    ([2, 2, 2, 2, 2], [0, 1, 2, 3, 4])
    """
    permuting = check_permuting(n_permutations, random_state, n_jobs, verbose)
    takes_logs = check_flag("log_transform", log_transform)
    method = check_method(
        "moderated", compositional, reads, takes_logs=takes_logs, totals=totals, controls=controls
    )
    design = {"strata": strata, "clusters": clusters, "covariates": covariates}
    with recorded() as cautions:
        experiment, method = read_experiment(
            X, y, by, method, controls, **design, totals=totals, log_transform=takes_logs
        )
        comparisons = experiment.comparisons(choose_pairs(experiment.study, reference, pairs))
        check_movable(experiment.study)
        check_separable(experiment.study)
        n_relabellings = _plan(experiment, comparisons, method, permuting, takes_logs)

        parts = CautionsOfParts()
        results = []
        is_alone = len(comparisons) == 1
        with progress(n_relabellings, permuting.verbose):
            for comparison in comparisons:
                name = experiment.name_of(comparison)
                study, order = experiment.study_of(comparison)
                with parts.part(name), errors_named(name):
                    results.append(_compare(study, order, method, permuting, takes_logs, is_alone))
        parts.tell(leaving_out=[Cause.APPROXIMATE])
        note_approximation(experiment.study)
    columns = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
    return ResultTable(_row_names(experiment, comparisons) | columns, notes_of(cautions))


def _plan(
    experiment: Experiment,
    comparisons: list[Comparison],
    method: Method,
    permuting: Permuting,
    takes_logs: bool,
) -> int:
    """Count the permutations of all comparisons, and warn before they start if they take long."""
    lengths = []
    for comparison in comparisons:
        study, _ = experiment.study_of(comparison)
        lengths.append(_design_of(study).n_relabellings(permuting.n_permutations))
    check_n_relabellings(max(lengths))
    longest, _ = experiment.study_of(comparisons[int(np.argmax(lengths))])
    log_table = LogTable(longest.values, takes_logs)
    seconds = sum(lengths) * estimate_seconds(longest, log_table, method.compositional)
    warn_of_time(seconds / effective_n_jobs(permuting.n_jobs), "n_jobs, or fewer pairs")
    return sum(lengths)


def _design_of(study: Study) -> Design:
    """So few partitions are all tried, and only the statistic is adjusted for the covariates."""
    if study.plain_design.n_partitions < FEWEST_PARTITIONS_IF_EXACT:
        return study.plain_design
    return study.design


def _compare(
    study: Study,
    order: list[int],
    method: Method,
    permuting: Permuting,
    takes_logs: bool,
    is_alone: bool,
) -> Columns:
    """Return the columns of one comparison. ``order`` has its reference and then its group."""
    reference, group = order
    n_features = study.values.shape[1]
    log_table = LogTable(study.values, takes_logs)
    analysis = analysis_of(study, log_table, method)
    tests = {"statistic": np.zeros(n_features), "pvalue": np.ones(n_features)}
    tests["qvalue"] = tests["pvalue"]
    if analysis is None:
        fold_changes = Intervals.unknown(n_features)
        members = memberships(study.labels[None])[0]
        prevalences = members @ log_table.indicators() / members.sum(axis=1, keepdims=True)
    else:
        fold_changes = analysis.fold_changes(group, reference)
        prevalences = analysis.prevalences()
        design = _design_of(study)
        n_permutations = permuting.n_permutations
        is_small = FEWEST_PARTITIONS <= design.n_partitions < FEWEST_PARTITIONS_IF_EXACT
        is_approximate = is_small and design.is_enumerated(n_permutations)
        with recorded() as cautions:
            review_design(study)
            tell_resolution_of_comparison(design, n_permutations, is_approximate)
            if design.n_partitions > 1:
                tests = analysis.test(design, permuting, counts_observed=not is_approximate)
            can_find = is_approximate or design.min_pvalue(n_permutations) <= USUAL_LEVEL
            review_comparison(
                tests, study, log_table, method, cautions, can_find=can_find, is_alone=is_alone
            )
    estimates = as_columns([fold_changes])
    return {
        **{name: estimates[name][0] for name in FOLD_CHANGE_COLUMNS},
        **{name: tests[name] for name in ("statistic", "pvalue", "qvalue")},
        "prevalence": prevalences[group],
        "reference_prevalence": prevalences[reference],
    }


def analysis_of(study: Study, log_table: LogTable, method: Method) -> FeatureAnalysis | None:
    """Prepare the analysis of two groups, or warn and return None if they cannot be compared."""
    if not study.values.nnz:
        warn_of_untestable("Both groups hold only zeros.")
        return None
    if not study.plain_design.can_move:
        warn_of_untestable("The groups share no stratum.")
        return None
    try:
        check_separable(study)
    except InseparableError as error:
        warn_of_untestable(str(error))
        return None
    if method.controls is not None:
        check_detected(study, method.controls)
    return FeatureAnalysis(study, log_table, method)


@contextmanager
def errors_named(name: str) -> Iterator[None]:
    """Say which comparison an error is about."""
    try:
        yield
    except ValueError as error:
        raise type(error)(f"{name}: {error}") from None


def _row_names(experiment: Experiment, comparisons: list[Comparison]) -> dict[str, NDArray]:
    study = experiment.study
    n_features = study.values.shape[1]
    groups, references, levels = np.repeat(comparisons, n_features, axis=0).T
    columns = {"group": study.classes[groups], "reference": study.classes[references]}
    if experiment.level_names is not None:
        columns["by"] = experiment.level_names[levels]
    columns["feature"] = np.tile(study.names.feature_column(n_features), len(comparisons))
    return columns
