"""From a test's parameters and a checked study to a result, for the estimator and follow-ups."""

from collections.abc import Mapping, Sequence

from joblib import effective_n_jobs
from sklearn.base import clone

from .._assumption import chi_square_pvalue
from .._base.messages import USUAL_LEVEL
from .._cautions.missed import NEEDS_SAMPLES, SEES_FEATURES, warn_if_missed, warn_of_thin_comparison
from .._cautions.record import Caution, notes_of, recorded
from .._cautions.runs import note_approximation, tell_resolution, warn_of_failures, warn_of_time
from .._input.limits import check_n_relabellings
from .._input.parameters import draw_seed
from .._permutation.design import Design
from .._permutation.procedure import Outcome, Permuting, monte_carlo_error, permutation_test
from .._permutation.pvalues import expected_length
from .._permutation.threads import single_blas_thread
from .._results import Component, MANOVAResult
from .._study.layout import Layout
from .._study.study import Study
from .protocol import Findings, ModelFindings, Request, Statistic
from .settings import Settings, evens_depth, metric_of, models_of
from .statistics import STATISTICS


@single_blas_thread()
def run(
    test: Settings,
    study: Study,
    earlier: Sequence[Caution] = (),
    *,
    pvalue_only: bool = False,
    level: float = USUAL_LEVEL,
) -> tuple[MANOVAResult, ModelFindings]:
    """Run the overall test, and return its result and any models that it fitted.

    The ``earlier`` cautions join the result's notes. ``pvalue_only`` skips the Monte Carlo error,
    which can take further permutations. A p-value above ``level`` will be read as no finding, and
    is checked for a missed effect.
    """
    seed = draw_seed(test.random_state)
    with recorded() as cautions:
        cautions += earlier
        request, statistic = _pick_statistic(test, study, seed)
        warn_if_slow(test, statistic.seconds())
        findings = statistic.findings()
        if findings.dfs:
            outcome = _wilks_test(findings)
        else:
            outcome = permute(test, findings, study.design, seed)
            tell_resolution(study.design, int(test.n_permutations))
            warn_of_failures(outcome.null_distribution)
        note_approximation(study)
        if findings.review:
            findings.review(outcome)
        if outcome.pvalues[0] > max(level, outcome.min_pvalue):
            can_be_significant = study.design.floor <= USUAL_LEVEL
            remedy = SEES_FEATURES if can_be_significant else NEEDS_SAMPLES
            if study.values.nnz and not evens_depth(request.grouped):
                warn_if_missed(study, request.table, study.names, remedy, cautions)
            warn_of_thin_comparison(study, cautions)

    def repeat(n_permutations: int, offset: int) -> float:
        """Return the p-value from another seed."""
        other = clone(test).set_params(n_permutations=n_permutations, verbose=False)
        return permute(other, findings, study.design, seed + offset).pvalues[0]

    n_independent = study.design.draws_per_hub()
    leading = _leading_component(findings, outcome)
    effect_size = request.effect_sizes(seed)
    error = 0.0 if pvalue_only else monte_carlo_error(outcome, n_independent, repeat)
    result = build_result(
        study,
        findings,
        outcome,
        statistic_name=test.statistic,
        n_features=study.values.shape[1],
        effect_size=effect_size,
        error=error,
        leading=leading,
        cautions=cautions,
    )
    return result, findings.models


def _leading_component(findings: Findings, outcome: Outcome) -> str | None:
    """Return the component to name in a summary, if the statistic has a rule to choose one."""
    if findings.leading is None:
        return None
    component_rows = outcome.rows[:, 1:]  # column 0 is the combined statistic
    position = findings.leading(component_rows, findings.tolerance)
    return findings.components[position]


def build_result(
    layout: Layout,
    findings: Findings,
    outcome: Outcome,
    *,
    statistic_name: str,
    n_features: int,
    effect_size: Mapping[str, float],
    error: float,
    leading: str | None,
    cautions: Sequence[Caution],
) -> MANOVAResult:
    """Gather the design, the findings and the p-values into the result that users see."""
    overall, *components = map(Component, outcome.observed.tolist(), outcome.pvalues)
    return MANOVAResult(
        statistic=overall.statistic,
        pvalue=overall.pvalue,
        statistic_name=statistic_name,
        method="permutation" if findings.dfs is None else "asymptotic",
        components=dict(zip(findings.components, components, strict=True)),
        effect_size=effect_size,
        exact=outcome.exact,
        stopped_early=outcome.stopped_early,
        n_permutations=len(outcome.null_distribution),
        null_distribution=outcome.null_distribution,
        min_pvalue=outcome.min_pvalue,
        monte_carlo_error=error,
        group_sizes=layout.group_sizes,
        n_strata=layout.design.n_strata,
        n_clusters=layout.design.n_clusters,
        n_features=n_features,
        n_features_kept=findings.n_features_kept,
        df=None if findings.dfs is None else sum(findings.dfs),
        penalty=findings.models.penalty,
        null_penalty=findings.models.null_penalty,
        presence_assumption=findings.models.presence_assumption,
        notes=notes_of(cautions),
        n_samples=len(layout.labels),
        target_type="continuous" if layout.is_continuous else "groups",
        covariates=tuple(covariate.name for covariate in layout.covariates),
        approximate=layout.is_adjusted or findings.dfs is not None,
        leading_component=leading,
        covariate_forms=tuple(form.description for form in layout.forms),
        metric=findings.metric,
        r_squared=findings.r_squared,
    )


def permute(test: Settings, findings: Findings, design: Design, seed: int) -> Outcome:
    """Run the permutation test of ``findings``, with the parameters of ``test``."""
    permuting = Permuting(
        n_permutations=int(test.n_permutations),
        seed=seed,
        n_jobs=test.n_jobs,
        verbose=bool(test.verbose),
    )
    return permutation_test(
        findings.evaluate,
        design,
        permuting,
        batch_size=findings.batch_size,
        tolerance=findings.tolerance,
        observed=findings.observed,
        combine=findings.combine,
        stop_after=None if test.early_stopping is None else int(test.early_stopping),
        releases_gil=findings.releases_gil,
    )


def estimate_seconds(test: Settings, study: Study) -> float:
    """Return a rough time for the test on one core, without giving any cautions."""
    with recorded(silently=True):
        _, statistic = _pick_statistic(test, study, seed=0)
        return statistic.seconds()


def warn_if_slow(test: Settings, seconds: float) -> None:
    """Warn if the test will take long, given the ``seconds`` that it needs on one core."""
    remedy = f"{STATISTICS[test.statistic].faster}. verbose=True shows the time left"
    if test.early_stopping is not None:
        remedy += ". If the groups differ it cannot stop early, and takes longer"
    warn_of_time(seconds / effective_n_jobs(test.n_jobs), remedy)


def _pick_statistic(test: Settings, study: Study, seed: int) -> tuple[Request, Statistic]:
    """Set up the statistic that ``test`` names, and return it with the request that it reads."""
    n_relabellings = _expected_relabellings(test, study)
    grouped, null = models_of(test)
    request = Request(
        study=study,
        grouped=grouped,
        null=null,
        is_asymptotic=test.method == "asymptotic",
        engine=test.engine,
        n_relabellings=n_relabellings,
        n_workers=effective_n_jobs(test.n_jobs),
        metric=metric_of(test),
        seed=seed,
    )
    return request, STATISTICS[test.statistic](request)


def _expected_relabellings(test: Settings, study: Study) -> float:
    """Return how many relabellings a run takes on average, or raise an error if too many."""
    if test.method == "asymptotic":
        return 0
    n_permutations = int(test.n_permutations)
    stop_after = None if study.design.is_enumerated(n_permutations) else test.early_stopping
    expected = expected_length(study.design.n_relabellings(n_permutations), stop_after)
    check_n_relabellings(expected)
    return expected


def _wilks_test(findings: Findings) -> Outcome:
    """Compare the statistic, and then each of its components, with a chi-square distribution."""
    assert findings.observed is not None
    assert findings.dfs is not None
    statistics = findings.observed.tolist()
    dfs = [sum(findings.dfs), *findings.dfs]
    pvalues = list(map(chi_square_pvalue, statistics, dfs))
    return Outcome(findings.observed, pvalues)
