"""From a test's parameters and a checked study to a result, for the estimator and follow-ups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone

from ._assumption import chi_square_pvalue
from ._base import Estimator
from ._cautions.missed import SEES_FEATURES, warn_if_missed
from ._cautions.record import Caution, notes_of, recorded
from ._cautions.runs import note_approximation, tell_resolution, warn_of_failures, warn_of_time
from ._checked import TARGET_TYPES, check_study
from ._gaussian import SemicontinuousGaussian
from ._input.estimator import check_feature_order
from ._input.limits import check_n_relabellings
from ._input.parameters import check_choice, check_integer, check_n_jobs, draw_seed
from ._messages import USUAL_LEVEL
from ._permutation.design import Design
from ._permutation.procedure import Outcome, monte_carlo_error, permutation_test
from ._permutation.pvalues import expected_length
from ._permutation.threads import single_blas_thread
from ._results import Component, MANOVAResult
from ._selector import Model, PenaltySelector, base_model, model_settings, takes_logs
from ._statistics import STATISTICS
from ._statistics.protocol import Findings, ModelFindings, Request, Statistic
from ._study import Study

Test = Any  # a PermutationMANOVA, which imports this module


@single_blas_thread()
def run(
    test: Test,
    study: Study,
    earlier: Sequence[Caution] = (),
    *,
    pvalue_only: bool = False,
    level: float = USUAL_LEVEL,
) -> tuple[MANOVAResult, ModelFindings]:
    """The ``earlier`` cautions join the notes. ``pvalue_only`` spares repeats for its error.

    A p-value above ``level`` will be read as no finding, and is checked for a missed effect.
    """
    seed = draw_seed(test.random_state)
    with recorded() as cautions:
        cautions += earlier
        request, statistic = _pick_statistic(test, study)
        warn_if_slow(test, statistic.seconds())
        findings = statistic.findings()
        outcome = _wilks(findings) if findings.dfs else permute(test, findings, study.design, seed)
        if not findings.dfs:
            tell_resolution(study.design, int(test.n_permutations))
            warn_of_failures(outcome.null_distribution)
        note_approximation(study)
        if outcome.pvalues[0] > max(level, outcome.min_pvalue):
            warn_if_missed(study, request.table, SEES_FEATURES)

    def repeat(n_permutations: int, offset: int) -> float:
        other = clone(test).set_params(n_permutations=n_permutations, verbose=False)
        return permute(other, findings, study.design, seed + offset).pvalues[0]

    n_each = study.design.draws_per_hub()
    whole, *parts = map(Component, outcome.observed.tolist(), outcome.pvalues)
    leading = findings.leading and findings.leading(outcome.rows[:, 1:], findings.tolerance)
    return MANOVAResult(
        *whole,
        statistic_name=test.statistic,
        method=test.method,
        components=dict(zip(findings.components, parts, strict=True)),
        effect_size=request.effect_sizes(seed),
        exact=outcome.exact,
        stopped_early=outcome.stopped_early,
        n_permutations=len(outcome.null_distribution),
        null_distribution=outcome.null_distribution,
        min_pvalue=outcome.min_pvalue,
        monte_carlo_error=0.0 if pvalue_only else monte_carlo_error(outcome, n_each, repeat),
        group_sizes=study.group_sizes,
        n_strata=study.design.n_strata,
        n_clusters=study.design.n_clusters,
        n_features=study.values.shape[1],
        n_features_kept=findings.n_features_kept,
        df=None if findings.dfs is None else sum(findings.dfs),
        penalty=findings.models.penalty,
        null_penalty=findings.models.null_penalty,
        presence_assumption=findings.models.presence_assumption,
        notes=notes_of(cautions),
        n_samples=len(study.labels),
        target_type=test.target_type,
        covariates=tuple(covariate.name for covariate in study.covariates),
        approximate=study.is_adjusted or findings.dfs is not None,
        leading_component=None if leading is None else findings.components[leading],
        covariate_forms=tuple(form.description for form in study.forms),
    ), findings.models


def permute(test: Test, findings: Findings, design: Design, seed: int) -> Outcome:
    return permutation_test(
        findings.evaluate,
        design,
        n_permutations=int(test.n_permutations),
        seed=seed,
        batch_size=findings.batch_size,
        tolerance=findings.tolerance,
        observed=findings.observed,
        combine=findings.combine,
        stop_after=None if test.early_stopping is None else int(test.early_stopping),
        n_jobs=test.n_jobs,
        verbose=bool(test.verbose),
        releases_gil=findings.releases_gil,
    )


def models_of(test: Test) -> tuple[Model, Model]:
    """The grouped and the null estimator, with defaults filled in."""
    for name in ("estimator", "null_estimator"):
        if not isinstance(getattr(test, name), Model | None):
            raise TypeError(
                f"{name} must be None, a PenaltySelector or a SemicontinuousGaussian; "
                f"got {getattr(test, name)!r}."
            )
    grouped = test.estimator or PenaltySelector(SemicontinuousGaussian())
    return grouped, test.null_estimator or grouped


def checked_study(test: Test, X: Any, y: Any, **design: Any) -> Study:
    """The data as clean arrays, once they and the test's parameters are found to fit together."""
    check_parameters(test, design)
    grouped = models_of(test)[0]
    study = check_study(
        X, y, **design, log_transform=takes_logs(grouped), target_type=test.target_type
    )
    check_models(test, X, study.values.shape[1])
    return study


def check_models(test: Test, X: Any, n_features: int) -> None:
    grouped, null = models_of(test)
    model_settings(grouped, n_features)  # a misspelt parameter is always an error
    if can(test, "fits_models"):
        check_feature_order("feature_filter", base_model(grouped).feature_filter, X)
        for model in (grouped, null):
            check_feature_order("penalty", getattr(model, "penalty", None), X)


def result_on(
    test: Test, study: Study, earlier: Sequence[Caution] = (), **how: Any
) -> MANOVAResult:
    """Of a clone of ``test``, as for ``run``. A subclass of the estimator gets its own ``test``."""
    if type(test).__bases__ == (Estimator,):
        return run(clone(test), study, earlier, **how)[0]
    y = study.classes[study.labels] if study.is_continuous else study.labels
    covariates = {
        c.name: c.values if c.is_numeric else np.char.mod("level %d", c.values)
        for c in study.covariates
    }
    design = {"covariates": covariates} if covariates else {}
    return clone(test).test(study.values, y, study.strata, study.clusters, **design)


def estimate_seconds(test: Test, study: Study) -> float:
    with recorded(silently=True):
        return _pick_statistic(test, study)[1].seconds()


def warn_if_slow(test: Test, seconds: float) -> None:
    remedy = f"{STATISTICS[test.statistic].faster}. verbose=True shows the time left"
    if test.early_stopping is not None:
        remedy += ". If the groups differ it cannot stop early, and takes longer"
    warn_of_time(seconds / effective_n_jobs(test.n_jobs), remedy)


def _pick_statistic(test: Test, study: Study) -> tuple[Request, Statistic]:
    is_asymptotic, n_relabellings = test.method == "asymptotic", _expected_relabellings(test, study)
    request = Request(
        study,
        *models_of(test),
        is_asymptotic,
        test.engine,
        n_relabellings,
        effective_n_jobs(test.n_jobs),
    )
    return request, STATISTICS[test.statistic](request)


def _expected_relabellings(test: Test, study: Study) -> float:
    if test.method == "asymptotic":
        return 0
    n_permutations = int(test.n_permutations)
    stop_after = None if study.design.is_enumerated(n_permutations) else test.early_stopping
    expected = expected_length(study.design.n_relabellings(n_permutations), stop_after)
    check_n_relabellings(expected)
    return expected


def _wilks(findings: Findings) -> Outcome:
    assert findings.observed is not None
    assert findings.dfs is not None
    dfs = [sum(findings.dfs), *findings.dfs]
    return Outcome(findings.observed, list(map(chi_square_pvalue, findings.observed.tolist(), dfs)))


def can(test: Test, ability: str) -> bool:
    """A misspelt statistic has every ability, until ``fit`` names it as the fault."""
    kind = STATISTICS.get(test.statistic) if isinstance(test.statistic, str) else None
    return kind is None or getattr(kind, ability)


def check_parameters(test: Test, design: dict[str, Any]) -> None:
    check_choice("statistic", test.statistic, list(STATISTICS))
    check_choice("method", test.method, ["permutation", "asymptotic"])
    check_choice("engine", test.engine, ["auto", "numpy", "numba"])
    check_integer("n_permutations", test.n_permutations, 1)
    check_n_jobs(test.n_jobs)
    if not isinstance(test.verbose, bool | np.bool_):
        check_integer("verbose", test.verbose, 0, ", True or False")
    if test.early_stopping is not None:
        check_integer("early_stopping", test.early_stopping, 1, ", or None")
        if not can(test, "stops_early") or test.method == "asymptotic":
            raise ValueError(
                'early_stopping works only with statistic="likelihood_ratio" and '
                'method="permutation". Set it to None.'
            )
    is_continuous = check_choice("target_type", test.target_type, TARGET_TYPES) == "continuous"
    if (is_continuous or design.get("covariates") is not None) and not can(
        test, "takes_covariates"
    ):
        raise ValueError(
            f'Covariates and a continuous y need statistic="omnibus"; got {test.statistic!r}. With '
            "this one, a categorical covariate can be passed as strata."
        )
    is_restricted = design.get("strata") is not None or design.get("clusters") is not None
    if test.method == "asymptotic" and (is_restricted or not can(test, "has_chi_square")):
        raise ValueError(
            "Wilks' chi-square holds for the likelihood ratio of independent samples: not for the "
            'adaptive or omnibus statistic, strata or clusters. Use method="permutation".'
        )
