"""Whether the effect of one factor differs between the levels of another."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.messages import USUAL_LEVEL, first_few, plain
from ..._base.numerics import usual_float_errors
from ..._cautions.checks import review_design
from ..._cautions.missed import warn_of_thin_comparison
from ..._cautions.record import CautionsOfParts, notes_of, recorded
from ..._cautions.runs import check_run, note_approximation, tell_resolution
from ..._checked.study import check_movable
from ..._input.labels import sets_with_several
from ..._input.parameters import check_flag, check_permuting
from ..._input.separability import check_separable
from ..._permutation.combination import combine_with_weights
from ..._permutation.multiplicity import many_tests
from ..._permutation.procedure import Outcome, Permuting, monte_carlo_error, permuted_statistics
from ..._permutation.pvalues import permutation_pvalue, reaches
from ..._permutation.threads import single_blas_thread
from ..._report.table import ResultTable
from ..._scores.between_groups import batch_size
from ..._scores.log_table import LogTable
from ..._scores.projection import NOTHING_LEFT
from ..._study.study import Study
from ..analysis import check_enough_features, with_depths_of_controls
from ..cautions import note_log_base
from ..effects import Columns, by_group
from ..fold_changes.intervals import Intervals, as_columns
from ..method import Method, check_method
from .cautions import note_open_intervals, review_interaction, warn_of_time_course
from .contrasts import FOLD_CHANGE_COLUMNS, analysis_of, errors_named
from .reading import Comparison, Experiment, choose_pairs, read_experiment
from .result import InteractionResult
from .statistic import Cells, InteractionStatistics

COMPONENT_WEIGHTS = np.array([0.8, 0.2])  # of many interactions, and of the strongest one
_UNITS_PER_COEFFICIENT = 5  # with fewer at a level, its labels could hardly move
_SECONDS_PER_VALUE = 2e-10  # for one labelling, group and cell of the table
_SECONDS_PER_CELL = 1e-8  # for one labelling, feature and group, in each cell of the design


@usual_float_errors()
@single_blas_thread()
def interaction_test(
    X: Any,
    y: Any,
    *,
    by: Any,
    reference: Any = None,
    pairs: Any = None,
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
) -> InteractionResult:
    """Test whether the effect of ``y`` differs between the levels of a second factor.

    No interaction means that ``y`` multiplies each feature by the same factor at every level of
    ``by``. That factor is estimated and taken out, allowing for values that fall below detection.
    The labels are then permuted within each level. The p-values are approximate.

    A feature that one level lacks altogether has no fold change there, and so cannot show an
    interaction. :func:`contrast_tests` with ``by`` finds its changes at the other levels.
    For subjects that were followed over three visits or more, use :func:`change_test`.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group, such as its treatment.
    by : array-like of shape (n_samples,)
        Each sample's level of the second factor, such as its genotype. Every group needs samples at
        every level.
    reference : str or number, default=None
        The group that fold changes are measured against. By default it is the first of ordered
        categories, or else the first in sorted order. It changes no p-value.
    pairs : list of tuple, default=None
        The fold changes to report instead, each as ``(group, reference)``. The test then uses only
        the groups that they name.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject has one group, but
        may have samples at several levels of ``by``.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Variables to adjust for, such as age or batch, as in :func:`feature_tests`.
    compositional : bool, default=False
        If True, test each feature's change relative to that of the typical feature. Use it for
        reads and relative abundances. It assumes that most features do not interact, and needs at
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
    InteractionResult
        The ``pvalue``, and the ``features`` behind it, with their fold changes at each level.

    Examples
    --------
    >>> from semimanova import interaction_test
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, cell = make_semicontinuous((8, 8, 8, 8), 40, zero_probability=0.05, random_state=0)
    >>> treated, mutant = cell % 2, cell // 2
    >>> X[treated == 1, :20] *= 30
    >>> X[cell == 3, 30:34] *= 100
    >>> features = interaction_test(X, treated, by=mutant, random_state=0).features
    >>> features["feature"][features["qvalue"] <= 0.05].tolist()
    [30, 31, 32, 33]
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
        experiment, comparisons = _check_experiment(experiment, reference, pairs)
        study, cells, level_names = _permuted_design(experiment)
        review_design(study)
        tell_resolution(study.design, permuting.n_permutations)
        check_run(study.design, permuting, _estimate_seconds(study, cells))

        log_table = LogTable(study.values, takes_logs)
        check_enough_features(log_table, method)
        fold_changes, evidence = _fold_changes(experiment, comparisons, method, takes_logs)
        statistics = InteractionStatistics(
            cells,
            log_table,
            with_depths_of_controls(study, method.controls).totals,
            compositional=method.compositional,
            controls=method.controls,
        )
        outcome, tests = _permute(statistics, study, permuting)
        note_approximation(study)
        is_found = tests["qvalue"] <= USUAL_LEVEL
        note_log_base(log_table)
        if outcome.pvalues[0] <= USUAL_LEVEL or is_found.any():
            review_interaction(study, log_table, cells, statistics, method, level_names)
            if _is_split_plot(experiment) and experiment.n_levels > 2:
                warn_of_time_course()
        else:
            warn_of_thin_comparison(study, cautions)
        note_open_intervals(study.names, fold_changes, evidence, is_found)

    features = {
        "feature": study.names.feature_column(log_table.n_features),
        **{name: tests[name] for name in ("statistic", "pvalue", "qvalue")},
        **_fold_change_columns(experiment, comparisons, fold_changes),
    }
    pair_names = [_pair_name(experiment, pair) for pair in comparisons[:: experiment.n_levels]]
    return InteractionResult(
        statistic=float(outcome.observed[0]),
        pvalue=outcome.pvalues[0],
        exact=outcome.exact,
        n_permutations=len(outcome.null_distribution),
        min_pvalue=outcome.min_pvalue,
        monte_carlo_error=monte_carlo_error(outcome),
        cell_sizes=_cell_sizes(experiment),
        comparisons=tuple(pair_names),
        features=ResultTable(features, notes_of(cautions)),
        n_strata=experiment.study.plain_design.n_strata,
        n_clusters=experiment.study.plain_design.n_clusters,
        covariates=tuple(covariate.name for covariate in study.covariates),
        notes=notes_of(cautions),
    )


def _check_experiment(
    experiment: Experiment, reference: Any, pairs: Any
) -> tuple[Experiment, list[Comparison]]:
    """Return the experiment with only the groups that are compared, and its comparisons."""
    if experiment.n_levels < 2:
        found = "None" if experiment.level_names is None else first_few(experiment.level_names)
        raise ValueError(
            f"by must have two levels or more; got only {found}. Pass each sample's level of the "
            "second factor. With one factor, use contrast_tests."
        )
    study = experiment.study
    if reference is None and pairs is None:
        reference = study.classes[study.shown_order[0]]
    chosen = choose_pairs(study, reference, pairs)
    experiment.comparisons(chosen)  # for its errors, which must name the groups as they were given

    groups = np.unique(chosen)
    if len(groups) < len(study.classes):
        experiment = experiment.take(np.flatnonzero(np.isin(study.labels, groups)))
        chosen = [(group, other) for group, other in np.searchsorted(groups, chosen).tolist()]
        study = experiment.study
    # Subjects that keep their group, and are sampled at several levels, are no blocks for y.
    spans_levels = study.strata is not None and _has_several_levels(experiment, study.strata)
    if spans_levels and not study.plain_design.can_move:
        study = replace(study, strata=None, clusters=study.strata)
    check_movable(study)
    return replace(experiment, study=study), experiment.comparisons(chosen)


def _is_split_plot(experiment: Experiment) -> bool:
    clusters = experiment.study.clusters
    return clusters is not None and _has_several_levels(experiment, clusters)


def _has_several_levels(experiment: Experiment, sets: NDArray) -> bool:
    return bool(sets_with_several(experiment.level_of, sets))


def _permuted_design(experiment: Experiment) -> tuple[Study, Cells, NDArray]:
    """Return the study whose labels are permuted, its cells, and the other factor's levels.

    Those are the labels of y, unless a cluster has samples at several levels of ``by``. Its group
    cannot change at one level alone. An interaction is the same either way round, so the levels are
    then permuted within the cluster.
    """
    study = experiment.study
    assert experiment.level_names is not None
    strata = np.zeros_like(study.labels) if study.strata is None else study.strata
    clusters = study.clusters
    if clusters is None or not _is_split_plot(experiment):
        level_of = experiment.level_of
        level_names = experiment.level_names
        study = replace(study, strata=_crossed(strata, level_of))
    else:
        level_of = study.labels
        level_names = study.classes
        # Clusters that were seen at one level can only trade it with one another.
        has_several = np.isin(clusters, sets_with_several(experiment.level_of, clusters))
        subjects = np.where(has_several, clusters + 1, 0)
        study = replace(
            study,
            classes=experiment.level_names,
            labels=experiment.level_of,
            declared_order=(),
            strata=_crossed(_crossed(strata, level_of), subjects),
            clusters=_crossed(clusters, experiment.level_of),
        )
    study = _with_slopes_by_level(study, level_of)
    check_separable(study)
    cells = Cells(study, level_of)
    _check_cells(cells, level_names)
    return study, cells, level_names


@dataclass(frozen=True, kw_only=True)
class _StudyByLevel(Study):
    """A study whose covariates have other coefficients at each level."""

    level_of: NDArray

    @cached_property
    def covariate_columns(self) -> NDArray:
        columns = np.hstack([form.columns for form in self.forms])
        levels = range(self.level_of.max() + 1)
        return np.hstack([columns * (self.level_of == level)[:, None] for level in levels])


def _with_slopes_by_level(study: Study, level_of: NDArray) -> Study:
    """A covariate that acts on y at one level alone would otherwise pass for an interaction."""
    smallest_level = np.bincount(level_of[study.units.first]).min()
    n_columns = study.projection.basis.shape[1]
    if not n_columns or smallest_level < _UNITS_PER_COEFFICIENT * (n_columns + 1):
        return study
    design = {field.name: getattr(study, field.name) for field in fields(study)}
    return _StudyByLevel(**design, level_of=level_of)


def _crossed(first: NDArray, second: NDArray) -> NDArray:
    """Return a code from 0 for each combination of two codes, both (samples,)."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _check_cells(cells: Cells, level_names: NDArray) -> None:
    is_lost = cells.attenuation < NOTHING_LEFT
    if is_lost.any():
        raise ValueError(
            f"Within {first_few(level_names[is_lost])}, the strata or the covariates determine "
            "each sample's group, so there is no effect to compare with the other levels. Leave "
            "out what repeats the groups there."
        )
    if cells.df_within < 1:
        raise ValueError(
            "There are no replicates, so an interaction cannot be told from noise. Each cell of y "
            "and by needs several independent samples, and three or more to reach 0.05."
        )


def _estimate_seconds(study: Study, cells: Cells) -> float:
    """Estimate roughly how many seconds one labelling takes."""
    per_feature = _SECONDS_PER_VALUE * study.units.n + _SECONDS_PER_CELL * cells.sizes.size
    return study.values.shape[1] * cells.n_groups * per_feature + study.design.seconds_to_draw


def _permute(
    statistics: InteractionStatistics, study: Study, permuting: Permuting
) -> tuple[Outcome, Columns]:
    """Test the whole table and each of its features, on the same permutations."""
    design = study.design
    observed = statistics.observed()
    components = [statistics.components(observed[None])]

    def summed_on_the_way(batches: Iterator[NDArray]) -> Iterator[NDArray]:
        for batch in batches:
            components.append(statistics.components(batch))
            yield batch

    size = batch_size(len(study.labels), len(study.classes), statistics.values_per_labelling)
    with closing(permuted_statistics(statistics, design, permuting, size)) as batches:
        tests = many_tests(observed, summed_on_the_way(batches), statistics.tolerance)

    sums = combine_with_weights(np.vstack(components), statistics.tolerance, COMPONENT_WEIGHTS)
    reached = reaches(sums[1:], sums[0], statistics.tolerance)
    exact = design.is_enumerated(permuting.n_permutations)
    outcome = Outcome(
        observed=sums[:1],
        pvalues=[permutation_pvalue(reached, len(reached), stop_after=None)],
        null_distribution=sums if exact else sums[1:],
        exact=exact,
        min_pvalue=design.min_pvalue(permuting.n_permutations),
    )
    return outcome, {"statistic": observed, **tests}


def _fold_changes(
    experiment: Experiment, comparisons: list[Comparison], method: Method, takes_logs: bool
) -> tuple[list[Intervals], NDArray]:
    """Return each comparison's fold changes, and each feature's largest moderated statistic."""
    parts = CautionsOfParts()
    evidence = np.zeros(experiment.study.values.shape[1])
    fold_changes = []
    for comparison in comparisons:
        name = experiment.name_of(comparison)
        study, (reference, group) = experiment.study_of(comparison)
        with parts.part(name), errors_named(name):
            analysis = analysis_of(study, LogTable(study.values, takes_logs), method)
        if analysis is None:
            fold_changes.append(Intervals.unknown(study.values.shape[1]))
        else:
            fold_changes.append(analysis.fold_changes(group, reference))
            evidence = np.maximum(evidence, analysis.observed())
    parts.tell()
    return fold_changes, evidence


def _fold_change_columns(
    experiment: Experiment, comparisons: list[Comparison], fold_changes: list[Intervals]
) -> Columns:
    assert experiment.level_names is not None
    names = [
        f"{_pair_name(experiment, comparison)}_in_{plain(experiment.level_names[comparison.level])}"
        for comparison in comparisons
    ]
    estimates = as_columns(fold_changes)
    return by_group(names, **{kind: estimates[kind] for kind in FOLD_CHANGE_COLUMNS})


def _pair_name(experiment: Experiment, comparison: Comparison) -> str:
    classes = experiment.study.classes
    return f"{plain(classes[comparison.group])}_vs_{plain(classes[comparison.reference])}"


def _cell_sizes(experiment: Experiment) -> dict[str, dict[str, int]]:
    assert experiment.level_names is not None
    study = experiment.study
    sizes = {}
    for level, name in enumerate(experiment.level_names):
        counts = np.bincount(study.labels[experiment.level_of == level])
        by_name = {str(plain(study.classes[k])): int(counts[k]) for k in study.shown_order}
        sizes[str(plain(name))] = by_name
    return sizes
