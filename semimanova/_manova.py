"""The test: it validates, picks a statistic, permutes and stores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._assumption import chi_square_pvalue
from ._base import Estimator
from ._gaussian import SemicontinuousGaussian
from ._permutation.procedure import Outcome, monte_carlo_error, permutation_test
from ._permutation.pvalues import expected_length
from ._permutation.threads import single_blas_thread
from ._report import cautions
from ._report.depth_caution import warn_of_effort
from ._results import Component, MANOVAResult
from ._selector import Model, PenaltySelector, base_model, model_settings, takes_logs
from ._statistics import STATISTICS
from ._statistics.protocol import Findings, Request, Statistic
from ._validation.estimator import check_feature_order, record_features
from ._validation.limits import check_n_relabellings
from ._validation.parameters import check_choice, check_integer, check_n_jobs, draw_seed
from ._validation.study import Study
from ._validation.study_input import TARGET_TYPES, check_study
from ._warnings import Caution, recorded


class PermutationMANOVA(Estimator):
    """Test whether groups differ in a table of non-negative measurements with zeros.

    Parameters
    ----------
    estimator : PenaltySelector or SemicontinuousGaussian, default=None
        The grouped model, refitted for every relabelling. None means
        ``PenaltySelector(SemicontinuousGaussian())``; a bare model fixes the penalty. The other
        statistics read only its ``log_transform``.
    null_estimator : PenaltySelector or SemicontinuousGaussian, default=None
        The model without groups; None means the same as ``estimator``. It always uses the
        features that the grouped model kept.
    statistic : {"likelihood_ratio", "omnibus", "adaptive"}, default="likelihood_ratio"
        The paper's statistic; the one that we recommend for new analyses; or one for tables past
        that one's limit. The last two are not in the paper. Choose before looking at results.
    method : {"permutation", "asymptotic"}, default="permutation"
        ``"asymptotic"`` is Wilks' chi-square. It needs ``SemicontinuousGaussian(penalty=0)`` and
        many more samples than features, and is unreliable with zeros.
    n_permutations : int, default=999
        The number of random relabellings. A design with at most ``n_permutations + 1`` distinct
        partitions is enumerated instead.
    early_stopping : int, default=None
        Stop once this many random relabellings have reached the observed statistic (Besag and
        Clifford 1991). An enumeration is never cut short. For the likelihood ratio only.
    n_jobs : int, default=None
        The number of joblib workers. None means one core, outside ``joblib.parallel_config``.
        It never changes the result.
    random_state : int, RandomState or Generator, default=None
        Seeds the relabellings.
    verbose : bool, default=False
        Show progress and time left.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a number that the table may follow. A continuous ``y``
        needs the omnibus statistic.
    engine : {"auto", "numpy", "numba"}, default="auto"
        How the likelihood ratio is computed; the results agree up to rounding. ``"auto"`` takes
        Numba if it is installed and the job is long enough to repay compiling.

    Attributes
    ----------
    statistic_ : float
        The observed statistic.
    p_value_ : float
        Its p-value.
    null_distribution_ : ndarray of shape (n_labellings,)
        The statistic of each relabelling, or of each partition if ``exact_``.
    exact_ : bool
        Whether every distinct partition was evaluated.
    n_permutations_ : int
        The length of ``null_distribution_``.
    classes_ : ndarray of shape (n_groups,)
        The sorted group names, or the distinct values of a continuous ``y``.
    result_ : MANOVAResult
        All that the test found.
    estimator_ : PenaltySelector or SemicontinuousGaussian
        The grouped model for the observed labels; for the likelihood ratio only.
    null_estimator_ : PenaltySelector or SemicontinuousGaussian
        The null model; for the likelihood ratio only.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Examples
    --------
    >>> from semimanova import PermutationMANOVA
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((5, 5), 100, c1=2, random_state=0)
    >>> test = PermutationMANOVA().fit(X, y)
    >>> round(test.p_value_, 4), test.exact_, test.n_permutations_
    (0.0079, True, 126)
    """

    # With metadata routing on, a pipeline passes the design here without being asked.
    __metadata_request__fit = {"strata": True, "clusters": True, "covariates": True}

    def __init__(
        self,
        estimator: Model | None = None,
        *,
        null_estimator: Model | None = None,
        statistic: str = "likelihood_ratio",
        method: str = "permutation",
        n_permutations: int = 999,
        early_stopping: int | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        verbose: bool = False,
        target_type: str = "groups",
        engine: str = "auto",
    ) -> None:
        self.estimator = estimator
        self.null_estimator = null_estimator
        self.statistic = statistic
        self.method = method
        self.n_permutations = n_permutations
        self.early_stopping = early_stopping
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.target_type = target_type
        self.engine = engine

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of 0.1 lacks the parameters that came later."""
        super().__setstate__({"target_type": "groups", "engine": "auto", **state})

    @single_blas_thread()
    def fit(
        self, X: Any, y: Any, strata: Any = None, clusters: Any = None, covariates: Any = None
    ) -> "PermutationMANOVA":
        """Run the whole test.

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
        covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            What to allow for, such as age or batch. Numbers enter as they are, and text, categories
            and booleans as indicators. The p-value is then approximate. For the omnibus statistic.

        Returns
        -------
        PermutationMANOVA
            The fitted test.
        """
        self._forget_fit()
        with recorded() as notes:
            study = checked_study(
                self, X, y, strata=strata, clusters=clusters, covariates=covariates
            )
            warn_of_effort(study)
            self._fit_study(study, notes)
        return self

    def test(
        self,
        X: Any = None,
        y: Any = None,
        strata: Any = None,
        clusters: Any = None,
        covariates: Any = None,
    ) -> MANOVAResult:
        """Fit and return the result; with no arguments, return the last one.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features), default=None
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group, or its value if ``target_type`` is continuous.
        strata : array-like of shape (n_samples,), default=None
            Blocks or pairs: labels move only within them.
        clusters : array-like of shape (n_samples,), default=None
            Subjects sampled several times: the samples of one move together.
        covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            What to allow for, such as age or batch. Numbers enter as they are, and text, categories
            and booleans as indicators. The p-value is then approximate. For the omnibus statistic.

        Returns
        -------
        MANOVAResult
            The ``statistic``, its ``pvalue`` and the details.
        """
        if covariates is not None:  # a subclass's ``fit`` may not take them
            self.fit(X, y, strata, clusters, covariates=covariates)
        elif any(argument is not None for argument in (X, y, strata, clusters)):
            self.fit(X, y, strata, clusters)
        check_is_fitted(self, "result_")
        return self.result_

    @available_if(lambda self: _supports(self, "models"))
    def score(self, X: Any, y: Any = None) -> float:
        """Compute the mean log-likelihood under the grouped model. It is not a p-value.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to score.
        y : array-like of shape (n_samples,), default=None
            Their groups.

        Returns
        -------
        float
            See :meth:`SemicontinuousGaussian.score`.
        """
        check_is_fitted(self, "estimator_")
        return self.estimator_.score(X, y)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(models_of(self)[0]).input_tags
        tags.target_tags.required = True
        return tags

    def _default_for(self, name: str) -> Model | None:
        return clone(models_of(self)[0]) if name.endswith("estimator") else None

    def _fit_study(self, study: Study, notes: list[Caution]) -> None:
        """``notes`` is the record that is collecting this test's cautions."""
        seed = draw_seed(self.random_state)
        request, statistic = _pick_statistic(self, study)
        warn_if_slow(self, statistic.seconds())
        findings = statistic.findings()
        if findings.dfs is None:
            outcome = self._permute(findings, study, int(self.n_permutations), seed)
            cautions.tell_resolution(study.design, int(self.n_permutations))
            cautions.warn_of_failures(outcome.null_distribution)
        else:
            outcome = _wilks(findings)
        whole, *parts = map(Component, outcome.observed.tolist(), outcome.pvalues)
        models, leading = findings.models, None
        if findings.leading is not None:
            leading = findings.components[findings.leading(outcome.rows[:, 1:], findings.tolerance)]
        if study.is_adjusted:
            cautions.note_approximation(study)
        self.result_ = MANOVAResult(
            statistic=whole.statistic,
            pvalue=whole.pvalue,
            statistic_name=self.statistic,
            method=self.method,
            components=dict(zip(findings.components, parts, strict=True)),
            effect_size=request.effect_sizes(seed),
            exact=outcome.exact,
            stopped_early=outcome.stopped_early,
            n_permutations=len(outcome.null_distribution),
            null_distribution=outcome.null_distribution,
            min_pvalue=outcome.min_pvalue,
            monte_carlo_error=monte_carlo_error(
                outcome,
                study.design,
                lambda n, k: self._permute(findings, study, n, seed + k).pvalues[0],
            ),
            group_sizes=study.group_sizes,
            n_strata=study.design.n_strata,
            n_clusters=study.design.n_clusters,
            n_features=study.values.shape[1],
            n_features_kept=findings.n_features_kept,
            df=None if findings.dfs is None else sum(findings.dfs),
            penalty=models.penalty,
            null_penalty=models.null_penalty,
            presence_assumption=models.presence_assumption,
            notes=tuple(dict.fromkeys(note.message for note in notes)),
            n_samples=len(study.labels),
            target_type=self.target_type,
            covariates=tuple(covariate.name for covariate in study.covariates),
            approximate=study.is_adjusted or findings.dfs is not None,
            leading_component=leading,
            covariate_forms=tuple(form.description for form in study.forms),
        )
        record_features(self, study.X, study.values)
        if models.grouped is not None and models.null is not None:
            self.estimator_, self.null_estimator_ = models.grouped, models.null
        self.classes_, self.statistic_, self.p_value_ = study.classes, *whole
        self.null_distribution_ = outcome.null_distribution.copy()
        self.exact_, self.n_permutations_ = outcome.exact, self.result_.n_permutations

    def _permute(self, findings: Findings, study: Study, n_permutations: int, seed: int) -> Outcome:
        return permutation_test(
            findings.evaluate,
            study.design,
            n_permutations=n_permutations,
            seed=seed,
            batch_size=findings.batch_size,
            tolerance=findings.tolerance,
            observed=findings.observed,
            combine=findings.combine,
            stop_after=None if self.early_stopping is None else int(self.early_stopping),
            n_jobs=self.n_jobs,
            verbose=bool(self.verbose),
        )


def models_of(test: PermutationMANOVA) -> tuple[Model, Model]:
    """The grouped and the null estimator, with defaults filled in."""
    for name in ("estimator", "null_estimator"):
        if not isinstance(getattr(test, name), Model | None):
            raise TypeError(
                f"{name} must be None, a PenaltySelector or a SemicontinuousGaussian; "
                f"got {getattr(test, name)!r}."
            )
    grouped = test.estimator or PenaltySelector(SemicontinuousGaussian())
    return grouped, test.null_estimator or grouped


def checked_study(test: PermutationMANOVA, X: Any, y: Any, **design: Any) -> Study:
    """The data as clean arrays, once they and the test's parameters are found to fit together."""
    check_parameters(test, design)
    grouped = models_of(test)[0]
    study = check_study(
        X, y, **design, log_transform=takes_logs(grouped), target_type=test.target_type
    )
    check_models(test, X, study.values.shape[1])
    return study


def check_models(test: PermutationMANOVA, X: Any, n_features: int) -> None:
    grouped, null = models_of(test)
    model_settings(grouped, n_features)  # a misspelt parameter is always an error
    if _supports(test, "models"):
        check_feature_order("feature_filter", base_model(grouped).feature_filter, X)
        for model in (grouped, null):
            check_feature_order("penalty", getattr(model, "penalty", None), X)


@single_blas_thread()
def result_on(
    test: PermutationMANOVA, study: Study, earlier: Sequence[Caution] = ()
) -> MANOVAResult:
    """The result of a clone of ``test`` on a checked study, with the ``earlier`` cautions too.

    A subclass gets its own ``test``.
    """
    fresh = clone(test)
    if type(test) is not PermutationMANOVA:
        y = study.classes[study.labels] if study.is_continuous else study.labels
        covariates = {
            c.name: c.values if c.is_numeric else np.char.mod("level %d", c.values)
            for c in study.covariates
        }
        design = {"covariates": covariates} if covariates else {}
        return fresh.test(study.values, y, study.strata, study.clusters, **design)
    with recorded() as notes:
        notes += earlier
        fresh._fit_study(study, notes)
    return fresh.result_


def estimate_seconds(test: PermutationMANOVA, study: Study) -> float:
    with recorded(silently=True):
        return _pick_statistic(test, study)[1].seconds()


def warn_if_slow(test: PermutationMANOVA, seconds: float) -> None:
    remedy = f"{STATISTICS[test.statistic].faster}. verbose=True shows the time left"
    if test.early_stopping is not None:
        remedy += ". If the groups differ it cannot stop early, and takes longer"
    cautions.warn_if_slow(seconds / effective_n_jobs(test.n_jobs), remedy)


def _pick_statistic(test: PermutationMANOVA, study: Study) -> tuple[Request, Statistic]:
    is_asymptotic, n_relabellings = test.method == "asymptotic", _expected_relabellings(test, study)
    request = Request(study, *models_of(test), is_asymptotic, test.engine, n_relabellings)
    return request, STATISTICS[test.statistic](request)


def _expected_relabellings(test: PermutationMANOVA, study: Study) -> float:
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


def _supports(test: PermutationMANOVA, option: str) -> bool:
    """A misspelt statistic supports everything, until ``fit`` names it as the fault."""
    kind = STATISTICS.get(test.statistic) if isinstance(test.statistic, str) else None
    return kind is None or option in kind.supports


def check_parameters(test: PermutationMANOVA, design: dict[str, Any]) -> None:
    check_choice("statistic", test.statistic, list(STATISTICS))
    check_choice("method", test.method, ["permutation", "asymptotic"])
    check_choice("engine", test.engine, ["auto", "numpy", "numba"])
    check_integer("n_permutations", test.n_permutations, 1)
    check_n_jobs(test.n_jobs)
    if not isinstance(test.verbose, bool | np.bool_):
        check_integer("verbose", test.verbose, 0, ", True or False")
    if test.early_stopping is not None:
        check_integer("early_stopping", test.early_stopping, 1, ", or None")
        if not _supports(test, "early_stopping") or test.method == "asymptotic":
            raise ValueError(
                'early_stopping works only with statistic="likelihood_ratio" and '
                'method="permutation". Set it to None.'
            )
    is_continuous = check_choice("target_type", test.target_type, TARGET_TYPES) == "continuous"
    if (is_continuous or design.get("covariates") is not None) and not _supports(
        test, "covariates"
    ):
        raise ValueError(
            f'Covariates and a continuous y need statistic="omnibus"; got {test.statistic!r}. With '
            "this one, a categorical covariate can be passed as strata."
        )
    is_restricted = design.get("strata") is not None or design.get("clusters") is not None
    if test.method == "asymptotic" and (is_restricted or not _supports(test, "asymptotic")):
        raise ValueError(
            "Wilks' chi-square holds for the likelihood ratio of independent samples: not for the "
            'adaptive or omnibus statistic, strata or clusters. Use method="permutation".'
        )
