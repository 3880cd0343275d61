"""Keeping the features that differ, as a step of a scikit-learn pipeline."""

from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator
from ._features.procedure import feature_tests
from ._input.estimator import record_features, with_plain_names
from ._input.parameters import check_integer, check_numbers

__all__ = ["SelectByQvalue"]

_TEST_PARAMETERS = signature(feature_tests).parameters


class SelectByQvalue(SelectorMixin, Estimator):
    """Select the features that differ between groups, at a given false discovery rate.

    It runs :func:`~semimanova.feature_tests` with the moderated statistic. Use it before a
    classifier or a regression. Never use it before a test of the same ``y``: the features were
    chosen because they differ, so that test's p-value would be too small.

    Parameters
    ----------
    alpha : float, default=0.05
        Features with a q-value of at most this are kept.
    min_features : int, default=0
        The fewest features to keep. If fewer than this pass ``alpha``, the most significant ones
        are kept, up to this number. Set it to 1 or more under cross-validation, where a fold with
        no feature makes the next step fail.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a numeric variable, such as pH, with which features may
        rise or fall.
    reads : bool, default=False
        If True, ``X`` holds raw counts of reads, and the test allows for uneven depth. The columns
        that are kept are still the raw counts.
    compositional : bool, default=False
        If True, test each feature's change relative to that of the typical (median) feature. Use it
        for reads and relative abundances.
    reference : str or number, default=None
        The group that the effects in ``table_`` are measured against.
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
    controls : list of str or int, default=None
        With ``compositional=True``, features that are known not to change, by name or position.
        Changes are then relative to these alone.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        Each feature's moderated statistic.
    pvalues_ : ndarray of shape (n_features,)
        Its raw p-value.
    qvalues_ : ndarray of shape (n_features,)
        Its q-value.
    table_ : ResultTable
        All that the test found, with the fold changes and the notes.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Examples
    --------
    >>> from semimanova.datasets import make_semicontinuous
    >>> from semimanova.feature_selection import SelectByQvalue
    >>> X, y = make_semicontinuous((15, 15), 20, random_state=0)
    >>> X[y == 1, 7] *= 100
    >>> SelectByQvalue(0.01, random_state=0).fit(X, y).get_support(indices=True).tolist()
    [7]
    """

    # With metadata routing on, a pipeline passes the design here without being asked.
    __metadata_request__fit = {"strata": True, "clusters": True, "covariates": True, "totals": True}
    controls = None  # for a selector that was pickled before it had this parameter

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        min_features: int = 0,
        target_type: str = "groups",
        reads: bool = False,
        compositional: bool = False,
        reference: Any = None,
        log_transform: bool = True,
        n_permutations: int = 999,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        controls: Any = None,
    ) -> None:
        self.alpha = alpha
        self.min_features = min_features
        self.target_type = target_type
        self.reads = reads
        self.compositional = compositional
        self.reference = reference
        self.log_transform = log_transform
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.controls = controls

    def fit(
        self,
        X: Any,
        y: Any,
        strata: Any = None,
        clusters: Any = None,
        covariates: Any = None,
        *,
        totals: Any = None,
    ) -> "SelectByQvalue":
        """Test each feature.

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
            Variables to adjust for, such as age or batch. The q-values are then approximate.
        totals : array-like of shape (n_samples,), default=None
            With ``reads=True``, each sample's total reads, if ``X`` holds only some of the
            features.

        Returns
        -------
        SelectByQvalue
            The fitted selector.
        """
        self._forget_fit()
        self._checked_limits()
        parameters = self.get_params(deep=False)
        options = {name: value for name, value in parameters.items() if name in _TEST_PARAMETERS}
        result = feature_tests(
            X,
            y,
            statistic="moderated",
            strata=strata,
            clusters=clusters,
            covariates=covariates,
            totals=totals,
            **options,
        )
        n_features = len(result["qvalue"])
        record_features(self, X, n_features)
        self.table_ = result
        self.scores_ = result["statistic"]
        self.pvalues_ = result["pvalue"]
        self.qvalues_ = result["qvalue"]
        return self

    def transform(self, X: Any) -> Any:
        """Keep the selected features.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            With the columns that ``fit`` saw, in the same order.

        Returns
        -------
        array-like of shape (n_samples, n_selected_features)
            The selected columns.
        """
        check_is_fitted(self, "table_")
        return super().transform(with_plain_names(X, self.table_["feature"]))

    def _checked_limits(self) -> tuple[float, int]:
        alpha = float(check_numbers("alpha", self.alpha, "a rate from 0 to 1", high=1))
        min_features = check_integer("min_features", self.min_features, 0)
        return alpha, min_features

    def _get_support_mask(self) -> NDArray:
        check_is_fitted(self, "table_")
        alpha, min_features = self._checked_limits()
        is_kept = self.qvalues_ <= alpha
        strongest = np.argsort(-self.scores_, kind="stable")[:min_features]
        is_kept[strongest] = True
        return is_kept

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.input_tags.positive_only = self.log_transform is not False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
