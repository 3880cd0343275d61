"""The tests of single features, from the arguments to the table of results."""

from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._cautions.record import notes_of, recorded
from .._cautions.runs import check_run, note_approximation, tell_resolution
from .._checked.study import check_study
from .._input.controls import read_controls
from .._input.parameters import check_flag, check_permuting, check_reference
from .._permutation.procedure import Permuting
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._scores.log_table import LogTable
from .._study.study import Study
from .analysis import FeatureAnalysis, estimate_seconds
from .cautions import review_findings, warn_of_fdr_floor
from .effects import Columns
from .method import Method, check_method

_FOR_FEW_REPLICATES = (
    " contrast_tests can find features with as few as three samples against three, or five pairs."
)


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
    reads: bool = False,
    reference: Any = None,
    verbose: bool = False,
    totals: Any = None,
    controls: Any = None,
) -> ResultTable:
    """Test each feature for a difference in presence, or in magnitude (its value where present).

    This is a test of differential abundance. All features share the same permutations, and every
    statistic is adjusted for the strata and covariates.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group, or its value if ``target_type`` is continuous.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject's samples keep one
        label in every permutation.
    n_permutations : int, default=999
        The number of random permutations. If the design has no more distinct permutations than
        this, every one is tried once instead.
    random_state : int, RandomState or Generator, default=None
        The seed of the random permutations.
    log_transform : bool, default=True
        If False, the values are natural logs already: 0 means absent and negatives are allowed.
    n_jobs : int, default=None
        The number of cores to use, or -1 for all. It never changes the result.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Variables to adjust for, such as age or batch. Text, categories and booleans are factors. A
        numeric covariate is fitted as a straight line. If it is skewed, or a line predicts ``y``
        badly, it gets a more flexible form, such as a curve. With any covariates, the p-values are
        approximate.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a numeric variable, such as pH, with which features may
        rise or fall.
    statistic : {"two_part", "omnibus", "moderated"}, default="two_part"
        We recommend ``"moderated"``, which works with as few as four samples per group and gives
        fold changes. It is the sum of three likelihood ratios: for abundance (zeros included),
        presence, and magnitude (non-zero values only). The variance in each is shrunk toward that
        of similar features. The other two have less power in small groups. ``"two_part"`` is the
        sum of a statistic for presence and one for the logs of the non-zero values. ``"omnibus"``
        also tries a rank test, and takes the stronger of the two.
    compositional : bool, default=False
        If True, test each feature's change relative to that of the typical (median) feature. Use it
        for reads and relative abundances, where one feature's rise makes the others fall. It is
        approximate, assumes that most features do not change, and needs at least 20 features,
        unless there are ``controls``.
    reads : bool, default=False
        If True, ``X`` holds raw counts of reads, and uneven depth is allowed for without
        rarefying. It needs the moderated statistic. The result's prevalences, mean logs and effects
        are then those expected if every sample had the depth of the shallowest, and their logs are
        log(1 + count).
    reference : str or number, default=None
        The group that effects are measured against, such as the control. By default it is the
        first of ordered categories, or else the first in sorted order. It changes no p-value.
    verbose : bool, default=False
        Show progress and time left.
    totals : array-like of shape (n_samples,), default=None
        With ``reads=True``, each sample's total reads. Pass it if ``X`` holds only some of the
        features, such as one genus. By default the totals are the sums of the rows of ``X``.
    controls : list of str or int, default=None
        With ``compositional=True``, features that are known not to change, such as spike-ins or
        housekeeping genes, by name or position. Changes are then relative to these alone, so most
        features may change, and there may be few. If the columns are named by integers, an integer
        is a name.

    Returns
    -------
    ResultTable
        A row for each feature, in input order. ``feature`` is its name or its position, and
        ``statistic`` and ``pvalue`` are its own test's. ``qvalue`` controls the false discovery
        rate, and is the column to report. ``adjusted_pvalue`` controls the family-wise error
        (step-down maxT). ``fdr_pvalue`` is Benjamini and Hochberg's adjustment, which finds fewer
        features than ``qvalue``.

        Each group has ``prevalence_<group>`` and ``mean_log_<group>``, which are not adjusted.
        Every group except the reference also has two differences from the reference.
        ``presence_effect_<group>`` is the difference in prevalence, and
        ``magnitude_effect_<group>`` is the difference in the mean natural log of the non-zero
        values. Both are adjusted for any strata and covariates and, with ``compositional=True``,
        for the change of the typical feature. If they are adjusted, the table has a column
        ``is_adjusted``. An effect is NaN if it cannot be estimated, as when a group lacks the
        feature.

        With a continuous ``y``, those columns are replaced by ``prevalence``, ``presence_trend``
        and ``magnitude_trend``. The trends are the partial correlations of ``y`` with presence and
        with the logs of the non-zero values. They are 0 where there is nothing to correlate.

        The moderated statistic adds ``log2_fold_change_<group>``, which is adjusted in the same
        way, and its 95% confidence limits ``ci_low_<group>`` and ``ci_high_<group>``. The fold
        change is the factor that makes the group look most like the reference, allowing for values
        that fall below detection. A limit is infinite where the data set no bound, as when a group
        lacks the feature. The estimate is then rough, so report the other limit: "at least
        fourfold". ``log2_fold_change_se_<group>`` is half of the distance to the limit on the side
        of 0, and is always finite. With a continuous ``y``, these names have no suffix, and the
        fold change is for one unit of ``y``.

    Examples
    --------
    >>> from semimanova import feature_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((15, 15), 20, random_state=0)
    >>> X[y == 1, 7] *= 100
    >>> table = feature_tests(X, y, statistic="moderated", random_state=0)
    >>> table["feature"][table["qvalue"] <= 0.01].tolist()
    [7]
    """
    permuting = check_permuting(n_permutations, random_state, n_jobs, verbose)
    takes_logs = check_flag("log_transform", log_transform)
    method = check_method(
        statistic, compositional, reads, takes_logs=takes_logs, totals=totals, controls=controls
    )
    with recorded() as cautions:
        study = check_study(
            X,
            y,
            strata=strata,
            clusters=clusters,
            covariates=covariates,
            log_transform=takes_logs,
            target_type=target_type,
            allows_for_depth=method.reads,
            totals=totals,
        )
        if controls is not None:
            method = method._replace(controls=read_controls(controls, study))
        order = _reference_first(study, reference)
        advice = "" if study.is_continuous else _FOR_FEW_REPLICATES
        tell_resolution(study.design, permuting.n_permutations, has_summary=False, advice=advice)
        log_table = LogTable(study.values, takes_logs)
        columns = analyse_features(study, log_table, permuting, method, order)
        note_approximation(study)
        if method.statistic == "two_part" and not method.compositional:
            warn_of_fdr_floor(columns, study.design, permuting.n_permutations)
        can_find = study.design.min_pvalue(permuting.n_permutations) <= USUAL_LEVEL
        review_findings(columns, study, log_table, method, cautions, can_find=can_find)
    return ResultTable(columns, notes_of(cautions))


def analyse_features(
    study: Study, log_table: LogTable, permuting: Permuting, method: Method, order: list[int]
) -> Columns:
    """Test and describe each feature, and return the result's columns, each (features,).

    ``order`` lists the groups, the reference first.
    """
    check_run(study.design, permuting, estimate_seconds(study, log_table, method.compositional))
    analysis = FeatureAnalysis(study, log_table, method)
    tests = analysis.test(study.design, permuting)
    observed, effects = analysis.describe(order)
    return {
        "feature": study.names.feature_column(log_table.n_features),
        "statistic": tests["statistic"],
        "pvalue": tests["pvalue"],
        "adjusted_pvalue": tests["adjusted_pvalue"],
        "fdr_pvalue": false_discovery_control(tests["pvalue"]),
        **observed,
        "qvalue": tests["qvalue"],
        **effects,
    }


def _reference_first(study: Study, reference: Any) -> list[int]:
    """Return the groups' codes in the order in which they are shown, with the reference first."""
    if study.is_continuous and reference is not None:
        raise ValueError("A continuous y has no groups, and so no reference. Leave that out.")
    if reference is None:
        return study.shown_order
    first = check_reference(reference, study.classes)
    others = [group for group in study.shown_order if group != first]
    return [first, *others]
