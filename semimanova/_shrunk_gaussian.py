"""A sibling of the paper's model that keeps every feature, as a classifier and a density."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import log_softmax, logsumexp, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ._base.estimator import Estimator
from ._base.numerics import usual_float_errors
from ._checked.study import check_training_data
from ._checked.training import check_scored_groups
from ._input.estimator import check_new_data, record_features
from ._input.parameters import check_flag, check_integer, check_numbers, draw_seed
from ._model.shrunk import Estimates, Rows
from ._permutation.threads import single_blas_thread
from ._scores.log_table import LogTable
from ._scores.residual_matrix import CELLS_AT_ONCE, blocks
from ._study.table import Table

SMALLEST_PENALTY = 1e-6  # below it, rounding errors swamp the density
_LOG_TINY = -19  # of a probability
_LARGEST_LOG = 700  # its exponential is still finite


class ShrunkSemicontinuousGaussian(ClassifierMixin, Estimator):
    """A two-part model that keeps every feature, and sees which are present. It is not the paper's.

    In each group, each feature has a probability of being present, and a mean log where it is. Both
    are shrunk toward those of all samples. The present logs are multivariate normal, with one
    covariance for all groups, whose correlations are shrunk toward 0. That covariance is a diagonal
    matrix plus one of low rank, so wide and sparse tables need little memory.

    Parameters
    ----------
    penalty : float, default=1.0
        The correlations are divided by 1 + ``penalty``. It must be positive, and does not depend on
        the scale of the data.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.

    Attributes
    ----------
    classes_ : ndarray of shape (n_groups,)
        The sorted group names; ``[0]`` without ``y``.
    group_sizes_ : ndarray of shape (n_groups,)
        The number of samples in each group.
    prevalences_ : ndarray of shape (n_groups, n_features)
        The probability that a sample of each group has each feature. It is never 0 or 1.
    means_ : ndarray of shape (n_groups, n_features)
        Each group's mean log of the non-zero values. A feature that was never present has the mean
        of the others.
    variances_ : ndarray of shape (n_features,)
        The variance of those logs within groups.
    loadings_ : ndarray or sparse array of shape (n_features, rank)
        Off its diagonal, the covariance is ``loadings_ @ loadings_.T``. The rank is the smallest of
        the number of samples, the number of features, and 200.
    penalty_ : float
        The penalty used.
    log_likelihood_ : float
        The log-likelihood of the training data.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Notes
    -----
    ``score`` is the mean log-likelihood, and not the accuracy. The model takes features as present
    independently, so ``predict_proba`` is too sure of itself. It ranks samples well, and
    ``CalibratedClassifierCV`` turns it into probabilities that can be taken at their word.

    Each feature adds a term to the score, so only models of the same features, with the same
    ``log_transform``, can be compared by it. To tune a step that selects features, pass
    ``scoring="roc_auc"``.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from semimanova import ShrunkSemicontinuousGaussian
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((20, 20), 200, c1=1, random_state=0)
    >>> model = ShrunkSemicontinuousGaussian()
    >>> bool(cross_val_score(model, X, y, scoring="roc_auc").mean() > 0.9)
    True
    """

    def __init__(self, penalty: float = 1.0, *, log_transform: bool = True) -> None:
        self.penalty = penalty
        self.log_transform = log_transform

    @usual_float_errors()
    @single_blas_thread()
    def fit(self, X: Any, y: Any = None) -> "ShrunkSemicontinuousGaussian":
        """Estimate the model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group. Without it there is one group.

        Returns
        -------
        ShrunkSemicontinuousGaussian
            The fitted estimator.
        """
        self._forget_fit()
        penalty = checked_penalty(self)
        takes_logs = check_flag("log_transform", self.log_transform)
        table, classes, labels = check_training_data(X, y, log_transform=takes_logs)
        warn_of_column_vector(y)
        rows = Rows(LogTable(table.values, takes_logs))
        self._estimates = Estimates.of(rows, labels, len(classes))
        self._is_sparse = sparse.issparse(X)
        self._has_magnitudes = bool(rows.log_table.varies.any())  # a table of 0 and 1 has none

        record_features(self, X, table.values.shape[1])
        self.classes_ = classes
        self.group_sizes_ = np.bincount(labels)
        self.prevalences_ = self._estimates.prevalences[:-1]
        self.means_ = self._estimates.means[:-1]
        self.variances_ = self._estimates.variances
        self.penalty_ = penalty
        presence, magnitude = self._estimates.training_log_likelihood(rows, labels, penalty)
        self._presence_log_likelihood = presence
        self.log_likelihood_ = presence + magnitude
        return self

    @property
    def loadings_(self) -> NDArray | sparse.csr_array:
        """The part of the covariance that has a low rank."""
        check_is_fitted(self)
        return self._estimates.loadings(self.penalty_)

    @usual_float_errors()
    @single_blas_thread()
    def score_samples(self, X: Any, y: Any = None) -> NDArray:
        """Compute each sample's log-likelihood, which is finite on new data too.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to score.
        y : array-like of shape (n_samples,), default=None
            Their groups. Without it, the groups are mixed in proportion to their sizes. A group
            that was not seen in ``fit`` gets the estimates of all samples together. A model with
            one group ignores it.

        Returns
        -------
        ndarray of shape (n_samples,)
            Log-likelihoods; the Gaussian part is the density of the logs.
        """
        table, rows = self._read(X)
        if y is None or len(self.classes_) == 1:
            return logsumexp(self._joint_log_likelihoods(rows), axis=1)
        groups = check_scored_groups(table, y, self.classes_)
        return self._estimates.log_likelihoods(rows, [groups], self.penalty_)[0]

    def score(self, X: Any, y: Any = None) -> float:
        """Compute the mean of :meth:`score_samples`. For the accuracy, pass ``scoring=``.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to score.
        y : array-like of shape (n_samples,), default=None
            Their groups.

        Returns
        -------
        float
            The mean log-likelihood.
        """
        return float(self.score_samples(X, y).mean())

    def predict(self, X: Any) -> NDArray:
        """Give each sample's most probable group.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to classify.

        Returns
        -------
        ndarray of shape (n_samples,)
            Members of ``classes_``.
        """
        most_probable = self._classify(X).argmax(axis=1)
        return self.classes_[most_probable]

    @usual_float_errors()
    def predict_proba(self, X: Any) -> NDArray:
        """Compute the probability of each group, with the groups' sizes as the prior.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to classify.

        Returns
        -------
        ndarray of shape (n_samples, n_groups)
            With many features, these are mostly too near 0 or 1.
        """
        logs = log_softmax(self._classify(X), axis=1)
        # The tiniest are kept from underflow, or the largest would all round to 1, and tie in rank.
        beyond = (_LOG_TINY - logs).clip(0)
        return softmax(logs + beyond - np.log1p(beyond), axis=1)

    @usual_float_errors()
    @single_blas_thread()
    def sample(
        self,
        n_samples: int = 1,
        *,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> tuple[NDArray | sparse.csr_array, NDArray]:
        """Draw a table from the model.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState or Generator, default=None
            The seed.

        Returns
        -------
        X : ndarray or sparse array of shape (n_samples, n_features)
            On the scale of the training data, and sparse if that was. The values are continuous,
            even if those were counts.
        y : ndarray of shape (n_samples,)
            Each row's group, drawn in proportion to the groups' sizes, and sorted.

        Notes
        -----
        The rows have the features' prevalences, mean logs and variances. Features are drawn as
        present independently, so the rows differ less in richness than real ones do. Values are
        log-normal, with no limit of detection and no upper bound. So the tables suit tests of
        software, and flatter a study of power.
        """
        check_is_fitted(self)
        n_samples = check_integer("n_samples", n_samples, 1)
        rng = np.random.default_rng(draw_seed(random_state))
        sizes = rng.multinomial(n_samples, self.group_sizes_ / self.group_sizes_.sum())
        groups = np.repeat(np.arange(len(sizes)), sizes)
        covariance = self._estimates.covariance(self.penalty_)
        parts = []
        for block in blocks(n_samples, CELLS_AT_ONCE // self.means_.shape[1]):
            values = self.means_[groups[block]]
            if self._has_magnitudes:
                values += covariance.draw(block.stop - block.start, rng)
            if self.log_transform:
                values = np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG))
            values *= rng.random(values.shape) < self.prevalences_[groups[block]]
            parts.append(sparse.csr_array(values) if self._is_sparse else values)
        X = sparse.csr_array(sparse.vstack(parts)) if self._is_sparse else np.vstack(parts)
        return X, self.classes_[groups]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = bool(self.log_transform)
        tags.target_tags.required = False
        return tags

    def _read(self, X: Any) -> tuple[Table, Rows]:
        check_is_fitted(self)
        takes_logs = check_flag("log_transform", self.log_transform)
        table = check_new_data(self, X, log_transform=takes_logs)
        return table, Rows(LogTable(table.values, takes_logs))

    @usual_float_errors()
    @single_blas_thread()
    def _classify(self, X: Any) -> NDArray:
        return self._joint_log_likelihoods(self._read(X)[1])

    def _joint_log_likelihoods(self, rows: Rows) -> NDArray:
        """Compute the log of each group's share times its likelihood, as (samples, groups)."""
        n_samples = rows.log_table.n_samples
        groups = [np.full(n_samples, group) for group in range(len(self.classes_))]
        log_likelihoods = self._estimates.log_likelihoods(rows, groups, self.penalty_)
        return log_likelihoods.T + np.log(self.group_sizes_ / self.group_sizes_.sum())


def warn_of_column_vector(y: Any) -> None:
    """Give the warning that scikit-learn expects of a classifier."""
    if getattr(y, "ndim", 1) == 2:
        column_or_1d(np.zeros((1, 1)), warn=True)


def checked_penalty(model: ShrunkSemicontinuousGaussian) -> float:
    allowed = f"one number of at least {SMALLEST_PENALTY:g} (PenaltySelector can choose it)"
    return float(check_numbers("penalty", model.penalty, allowed, low=SMALLEST_PENALTY))
