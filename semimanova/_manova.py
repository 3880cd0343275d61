"""The test as a scikit-learn estimator. The work is in ``_overall``."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import InputTags, Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator
from ._base.numerics import usual_float_errors
from ._cautions.record import recorded
from ._input.distances import PRECOMPUTED
from ._input.estimator import record_features
from ._overall.run import run
from ._overall.settings import can, checked_study, models_of
from ._permutation.threads import single_blas_thread
from ._results import MANOVAResult
from ._selector import Model, final_model


class PermutationMANOVA(Estimator):
    """Test whether groups differ in a table of non-negative measurements with zeros.

    By default this is the test of Sabbioni, Agostinelli and Farcomeni, "A regularized MANOVA test
    for semicontinuous high-dimensional data" (arXiv:2401.04036), which we call the paper.

    Parameters
    ----------
    estimator : model, PenaltySelector or Pipeline, default=None
        The model in which the groups may differ (the alternative hypothesis). It is fitted again
        for every permutation. None means ``PenaltySelector(SemicontinuousGaussian())``. To fix the
        penalty, pass a ``SemicontinuousGaussian`` without a selector. The omnibus and adaptive
        statistics use only its ``log_transform``.

        On real tables, a :class:`ShrunkSemicontinuousGaussian` has far more power than the paper's
        model. A pipeline must end in a model or a selector. All its steps are fitted again for
        every permutation, so they may use ``y``, but not the names of its groups.
    null_estimator : model or PenaltySelector, default=None
        The model without groups; None means the same as ``estimator``, or as its last step. It
        always uses the table and the features that the grouped model did.
    statistic : {"likelihood_ratio", "omnibus", "adaptive", "permanova"}, default="likelihood_ratio"
        ``"likelihood_ratio"`` is the paper's statistic, which compares the fit of ``estimator``
        with that of ``null_estimator``. We recommend ``"omnibus"`` for new analyses. It combines
        tests of several kinds of difference, such as in composition, richness and spread, into one
        p-value. ``"adaptive"`` is for tables that are too large for the omnibus statistic.
        ``"permanova"`` is the pseudo-F of PERMANOVA, on the distance that ``metric`` names. The
        last three are not in the paper. Choose before looking at results.
    method : {"permutation", "asymptotic"}, default="permutation"
        ``"asymptotic"`` is Wilks' chi-square. It needs ``SemicontinuousGaussian(penalty=0)`` and
        many more samples than features, and is unreliable with zeros.
    n_permutations : int, default=999
        The number of random permutations. If the samples can be divided into the groups in at most
        ``n_permutations + 1`` ways, each of those is tried once instead.
    early_stopping : int, default=None
        Stop once this many random permutations have given a statistic at least as large as the
        observed one (Besag and Clifford 1991). It works only with the likelihood ratio, and has no
        effect if every possible permutation is tried.
    n_jobs : int, default=None
        The number of cores to use, or -1 for all. None means one, unless ``joblib.parallel_config``
        says otherwise. It never changes the result.
    random_state : int, RandomState or Generator, default=None
        The seed of the random permutations.
    verbose : bool, default=False
        Show progress and time left.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a numeric variable, such as pH, along which the samples
        may change. A continuous ``y`` needs the omnibus statistic or PERMANOVA.
    engine : {"auto", "numpy", "numba"}, default="auto"
        How the likelihood ratio is computed; the results agree up to rounding. ``"auto"`` takes
        Numba if it is installed and the job is long enough to repay compiling.
    metric : str, default=None
        The distance for ``statistic="permanova"``: ``"braycurtis"`` (for which None stands),
        ``"jaccard"`` (on presence), ``"aitchison"``, or another name that SciPy's ``pdist`` knows.
        Where there are zeros, Aitchison's adds half of the smallest positive value to all. With
        ``"precomputed"``, ``X`` is a square array or DataFrame of distances, such as UniFrac, or
        scikit-bio's ``DistanceMatrix``. There may be at most 10,000 samples. Rows are not
        divided by their totals, so rarefy reads first. PERMANOVA responds to a difference in spread
        too, above all if the smaller group is the more scattered.

    Attributes
    ----------
    statistic_ : float
        The observed statistic.
    p_value_ : float
        Its p-value.
    null_distribution_ : ndarray of shape (n_labellings,)
        The statistic of each permutation.
    exact_ : bool
        Whether every possible permutation was tried, so that the p-value has no Monte Carlo error.
    n_permutations_ : int
        The length of ``null_distribution_``.
    classes_ : ndarray of shape (n_groups,)
        The sorted group names, or the distinct values of a continuous ``y``.
    result_ : MANOVAResult
        All that the test found.
    estimator_ : model, PenaltySelector or Pipeline
        The grouped model for the observed labels; for the likelihood ratio only.
    null_estimator_ : model or PenaltySelector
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
        estimator: Model | Pipeline | None = None,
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
        metric: str | None = None,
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
        self.metric = metric

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, with defaults for the parameters that earlier versions lacked."""
        super().__setstate__({"target_type": "groups", "engine": "auto", "metric": None, **state})

    @usual_float_errors()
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
            Each sample's block, batch or pair. Labels are permuted only within those.
        clusters : array-like of shape (n_samples,), default=None
            Each sample's subject, if subjects were sampled several times. A subject's samples keep
            one label in every permutation.
        covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Variables to adjust for, such as age or batch. Text, categories and booleans are
            factors. A numeric covariate is fitted as a straight line. If it is skewed, or a line
            predicts ``y`` badly, it gets a more flexible form, such as a curve. Covariates need the
            omnibus statistic or PERMANOVA, and make the p-value approximate.

        Returns
        -------
        PermutationMANOVA
            The fitted test.
        """
        self._forget_fit()
        with recorded() as cautions:
            study = checked_study(
                self, X, y, strata=strata, clusters=clusters, covariates=covariates
            )
        result, models = run(self, study, cautions)

        self.result_ = result
        record_features(self, X, study.values.shape[1] or len(study.labels))
        if models.grouped is not None and models.null is not None:
            self.estimator_ = models.grouped
            self.null_estimator_ = models.null
        self.classes_ = study.classes
        self.statistic_ = result.statistic
        self.p_value_ = result.pvalue
        self.exact_ = result.exact
        self.null_distribution_ = result.null_distribution.copy()
        self.n_permutations_ = result.n_permutations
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
        X : array-like, DataFrame or sparse matrix, default=None
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group, or its value if ``target_type`` is continuous.
        strata : array-like of shape (n_samples,), default=None
            Each sample's block, batch or pair. Labels are permuted only within those.
        clusters : array-like of shape (n_samples,), default=None
            Each sample's subject, if subjects were sampled several times. A subject's samples keep
            one label in every permutation.
        covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Variables to adjust for, such as age or batch. They are as in :meth:`fit`.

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

    @available_if(lambda self: can(self, "fits_models"))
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
            The mean log-likelihood of the samples. Higher is better.
        """
        check_is_fitted(self, "estimator_")
        return self.estimator_.score(X, y)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        grouped, _ = models_of(self)
        tags.input_tags = get_tags(final_model(grouped)).input_tags
        if self.metric == PRECOMPUTED:
            tags.input_tags = InputTags(pairwise=True, positive_only=True)
        tags.target_tags.required = True
        return tags

    def _default_for(self, name: str) -> Model | None:
        if not name.endswith("estimator"):
            return None
        grouped, _ = models_of(self)
        return clone(final_model(grouped))
