"""The test."""

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from . import _cautions as cautions
from ._assumption import check_assumption
from ._base import Estimator
from ._effect_size import effect_sizes
from ._gaussian import SemicontinuousGaussian
from ._likelihood_ratio import Model, ModelPair, fitted_model
from ._model import adaptive, likelihood_ratio
from ._model.scores import TIE_TOLERANCE, FeatureScores, batch_size
from ._model.table import LogTable
from ._permutation.design import Design
from ._permutation.procedure import permutation_test
from ._permutation.pvalues import combine_by_reciprocals
from ._permutation.runner import Statistic
from ._permutation.threads import single_blas_thread
from ._results import Component, MANOVAResult
from ._selector import PenaltySelector
from ._validation.estimator import record_features
from ._validation.messages import plain
from ._validation.parameters import (
    check_choice,
    check_integer,
    check_n_jobs,
    draw_seed,
    is_integer,
)
from ._validation.study import Study, check_study
from ._warnings import warn
from ._wilks import fit_unpenalized, wilks_findings


class PermutationMANOVA(Estimator):
    """Test whether groups differ in a table of non-negative measurements with zeros.

    Parameters
    ----------
    estimator : PenaltySelector or SemicontinuousGaussian, default=None
        The grouped model, refitted for every relabelling. None means
        ``PenaltySelector(SemicontinuousGaussian())``; a bare model fixes the penalty. The adaptive
        statistic reads only its ``log_transform``.
    null_estimator : PenaltySelector or SemicontinuousGaussian, default=None
        The model without groups; None means the same as ``estimator``. It always uses the
        features that the grouped model kept.
    statistic : {"likelihood_ratio", "adaptive"}, default="likelihood_ratio"
        The paper's statistic, or a combination of five score statistics that is not in the
        paper. Choose before looking at results.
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
        The sorted group names.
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
    __metadata_request__fit = {"strata": True, "clusters": True}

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

    @single_blas_thread()
    def fit(self, X: Any, y: Any, strata: Any = None, clusters: Any = None) -> "PermutationMANOVA":
        """Run the whole test.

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

        Returns
        -------
        PermutationMANOVA
            The fitted test.
        """
        self._forget_fit()
        self._check_parameters(restricted=strata is not None or clusters is not None)
        seed = draw_seed(self.random_state)
        study = check_study(X, y, strata, clusters, log_transform=self._takes_logs())
        table = LogTable(study.values, self._takes_logs())
        scores = FeatureScores(table)

        if self.statistic == "adaptive":
            findings = self._test_adaptive(table, scores, study.design, seed)
        else:
            findings = self._test_likelihood_ratio(X, study, table, seed)
        names = [str(plain(name)) for name in study.classes]
        self.result_ = MANOVAResult(
            statistic_name=self.statistic,
            method=self.method,
            effect_size=effect_sizes(scores, study.design, seed),
            group_sizes=dict(zip(names, np.bincount(study.design.labels).tolist(), strict=True)),
            n_strata=study.design.n_strata,
            n_clusters=study.design.n_clusters,
            n_features=table.n_features,
            **findings,
        )
        record_features(self, X, study.values)
        self.classes_ = study.classes
        self.statistic_, self.p_value_ = self.result_.statistic, self.result_.pvalue
        self.null_distribution_ = self.result_.null_distribution.copy()
        self.exact_, self.n_permutations_ = self.result_.exact, self.result_.n_permutations
        return self

    def test(
        self, X: Any = None, y: Any = None, strata: Any = None, clusters: Any = None
    ) -> MANOVAResult:
        """Fit and return the result; with no arguments, return the last one.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features), default=None
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group.
        strata : array-like of shape (n_samples,), default=None
            Blocks or pairs: labels move only within them.
        clusters : array-like of shape (n_samples,), default=None
            Subjects sampled several times: the samples of one move together.

        Returns
        -------
        MANOVAResult
            The ``statistic``, its ``pvalue`` and the details.
        """
        if any(argument is not None for argument in (X, y, strata, clusters)):
            self.fit(X, y, strata, clusters)
        check_is_fitted(self, "result_")
        return self.result_

    @available_if(lambda self: self.statistic != "adaptive")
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
        tags.input_tags = get_tags(self._models()[0]).input_tags
        tags.target_tags.required = True
        return tags

    def _models(self) -> tuple[Model, Model]:
        for name in ("estimator", "null_estimator"):
            if not isinstance(getattr(self, name), Model | None):
                raise TypeError(
                    f"{name} must be None, a PenaltySelector or a SemicontinuousGaussian; "
                    f"got {getattr(self, name)!r}."
                )
        grouped = self.estimator or PenaltySelector(SemicontinuousGaussian())
        return grouped, self.null_estimator or grouped

    def _default_for(self, name: str) -> Model | None:
        return clone(self._models()[0]) if name.endswith("estimator") else None

    def _takes_logs(self) -> bool:
        return self._models()[0]._takes_logs()

    def _check_parameters(self, *, restricted: bool) -> None:
        check_choice("statistic", self.statistic, ["likelihood_ratio", "adaptive"])
        check_choice("method", self.method, ["permutation", "asymptotic"])
        check_integer("n_permutations", self.n_permutations, 1)
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, 0, ", True or False")
        if self.early_stopping is not None:
            check_integer("early_stopping", self.early_stopping, 1, ", or None")
            if self.statistic == "adaptive" or self.method == "asymptotic":
                raise ValueError(
                    'early_stopping works only with statistic="likelihood_ratio" and '
                    'method="permutation". Set it to None.'
                )
        if self.method == "asymptotic" and (self.statistic == "adaptive" or restricted):
            raise ValueError(
                "Wilks' chi-square holds for the likelihood ratio of independent samples: not for "
                'the adaptive statistic, strata or clusters. Use method="permutation".'
            )

    def _test_adaptive(
        self, table: LogTable, scores: FeatureScores, design: Design, seed: int
    ) -> dict[str, Any]:
        self._models()[0]._settings(table.n_features)  # a misspelt parameter is still an error
        findings = self._permute(
            adaptive.AdaptiveComponents(table, scores),
            adaptive.COMPONENTS,
            design,
            seed=seed,
            batch_size=batch_size(design.labels),
            tolerance=TIE_TOLERANCE,
            combine=combine_by_reciprocals,
        )
        return {**findings, "n_features_kept": table.n_features}

    def _test_likelihood_ratio(
        self, X: Any, study: Study, table: LogTable, seed: int
    ) -> dict[str, Any]:
        design, pair = study.design, ModelPair(*self._models(), X, study, table)
        asymptotic = self.method == "asymptotic"
        if not asymptotic:
            self._warn_before_permuting(pair, design)
        grouped, null = fit_unpenalized(pair) if asymptotic else pair.fit(design.labels)
        n_kept = int(fitted_model(grouped).support_.sum())
        notes = cautions.about_features(table, n_kept)

        if asymptotic:
            findings = wilks_findings(pair, grouped, null)
        else:
            findings = self._permute(
                pair.statistic,
                likelihood_ratio.COMPONENTS,
                design,
                seed=seed,
                batch_size=pair.fast.batch_size,
                tolerance=likelihood_ratio.tie_tolerance(table),
            )
        self.estimator_, self.null_estimator_ = grouped, null
        assumption = check_assumption(study.values, design.labels)
        return {
            **findings,
            "n_features_kept": n_kept,
            "penalty": _stored_penalty(grouped),
            "null_penalty": _stored_penalty(null),
            "presence_assumption": assumption,
            "notes": (*findings["notes"], *notes, *cautions.about_assumption(assumption)),
        }

    def _warn_before_permuting(self, pair: ModelPair, design: Design) -> None:
        n_relabellings = design.n_relabellings(self.n_permutations)
        seconds = pair.fast.seconds_per_labelling * n_relabellings
        cautions.warn_if_slow(seconds / effective_n_jobs(self.n_jobs))
        grouped = self._models()[0]
        if getattr(grouped, "criterion", None) == "cv" and not is_integer(grouped.cv):
            warn(
                "A splitter's folds follow the order of the rows, so the p-value is exact only if "
                "that order has nothing to do with the groups. An integer cv has no such limit."
            )

    def _permute(
        self, statistic: Statistic, names: tuple[str, ...], design: Design, **options: Any
    ) -> dict[str, Any]:
        outcome = permutation_test(
            statistic,
            design,
            n_permutations=int(self.n_permutations),
            stop_after=None if self.early_stopping is None else int(self.early_stopping),
            n_jobs=self.n_jobs,
            verbose=bool(self.verbose),
            **options,
        )
        whole, *parts = map(Component, outcome.observed.tolist(), outcome.pvalues)
        null = outcome.null_distribution
        variance = 0 if outcome.exact else whole.pvalue * (1 - whole.pvalue) / len(null)
        return {
            **whole._asdict(),
            "components": dict(zip(names, parts, strict=True)),
            "exact": outcome.exact,
            "stopped_early": outcome.stopped_early,
            "n_permutations": len(null),
            "null_distribution": null,
            "min_pvalue": design.min_pvalue(int(self.n_permutations)),
            "monte_carlo_error": float(np.sqrt(variance)),
            "notes": (
                *cautions.about_resolution(design, self.n_permutations),
                *cautions.about_failures(null),
            ),
        }


def _stored_penalty(model: Model) -> float | tuple[float, ...]:
    penalty = np.asarray(fitted_model(model).penalty_)
    return tuple(penalty.tolist()) if penalty.ndim else float(penalty)
