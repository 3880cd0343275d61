"""The paper's model, at a given penalty."""

from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator
from ._base.numerics import usual_float_errors
from ._cautions.model import warn_if_nearly_singular, warn_if_no_features, warn_of_dropped_features
from ._checked.study import check_training_data
from ._checked.training import UNSEEN_GROUP, Training, check_scored_groups
from ._input.estimator import check_feature_order, check_new_data, record_features
from ._input.parameters import check_choice, check_flag, check_numbers, refuse
from ._model import presence
from ._model.density import deviances_and_precisions, penalized_log_likelihood
from ._model.moments import add_penalty, group_means, sample_patterns
from ._model.settings import ModelSettings
from ._model.solvers.routes import GaussianFit
from ._permutation.threads import single_blas_thread
from ._scores.log_table import LogTable, memberships


class InfeasiblePenaltyError(ValueError):
    """No penalty on offer makes the covariance positive definite."""


class SemicontinuousGaussian(Estimator):
    """A two-part model: which features are present, and how large their values are.

    The second part, called the Gaussian part, takes the logs of the non-zero values as multivariate
    normal. All groups share one covariance matrix, with a ridge penalty.

    Parameters
    ----------
    penalty : float, array-like of shape (n_features,) or "auto", default="auto"
        The λ that is added to the diagonal of the covariance. It is an error if that leaves the
        covariance not positive definite. ``"auto"`` is the smallest penalty that works, plus the
        mean variance.
    penalty_target : {"identity", "variance"}, default="identity"
        Add λ itself, or λ times each feature's variance within groups. A feature with no
        variance within groups uses its overall variance.
    feature_filter : {"pairwise", "per_group"} or boolean array-like, default="pairwise"
        Which features enter the Gaussian part. ``"pairwise"`` drops features until every two that
        remain are present together in some sample. It ignores the labels. ``"per_group"``, the rule
        of the R package semicontMANOVA, also requires each feature to be present in every group and
        to vary within groups. A mask of shape (n_features,) applies the pairwise rule to the
        features that it marks.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.

    Attributes
    ----------
    classes_ : ndarray of shape (n_groups,)
        The sorted group names; ``[0]`` without ``y``.
    group_sizes_ : ndarray of shape (n_groups,)
        The number of samples in each group.
    support_ : ndarray of shape (n_features,)
        Marks the features kept for the Gaussian part.
    means_ : ndarray of shape (n_groups, n_kept)
        Each group's mean log of the non-zero values; NaN where a group lacks the feature.
    pooled_means_ : ndarray of shape (n_kept,)
        The mean log of the non-zero values, over all samples.
    covariance_ : ndarray of shape (n_kept, n_kept)
        The penalized covariance.
    penalty_ : float or ndarray of shape (n_features,)
        The penalty used.
    count_probabilities_ : ndarray of shape (n_groups, n_features + 1)
        The share of each group with 0, 1, … features present.
    log_pattern_probabilities_ : ndarray of shape (n_groups, n_features + 1)
        Entry [g, k] is the log probability that a sample of group g has one particular set of k
        features present. It is -inf if no sample of that group had k features.
    log_likelihood_ : float
        The log-likelihood of the training data, without the penalty term.
    penalized_log_likelihood_ : float
        The log-likelihood of the training data, with the penalty term.
    complexity_ : float
        The sum over samples of the trace of the inverse covariance of their present features.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Notes
    -----
    The estimates are the paper's closed forms. They maximize the penalized likelihood exactly
    only when the table has no zeros.

    Scores can be compared only between models with the same ``log_transform`` and the same kept
    features, since each feature adds a term. So a grid search over ``feature_filter`` or
    ``log_transform`` means nothing. :class:`ShrunkSemicontinuousGaussian` keeps every feature.

    Examples
    --------
    >>> from semimanova import SemicontinuousGaussian
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((10, 10), 30, random_state=0)
    >>> SemicontinuousGaussian(penalty=5.0).fit(X, y).means_.shape
    (2, 30)
    """

    def __init__(
        self,
        penalty: float | ArrayLike | str = "auto",
        *,
        penalty_target: str = "identity",
        feature_filter: str | ArrayLike = "pairwise",
        log_transform: bool = True,
    ) -> None:
        self.penalty = penalty
        self.penalty_target = penalty_target
        self.feature_filter = feature_filter
        self.log_transform = log_transform

    @usual_float_errors()
    @single_blas_thread()
    def fit(self, X: Any, y: Any = None) -> "SemicontinuousGaussian":
        """Estimate the model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group. Without it there is one group: the null model.

        Returns
        -------
        SemicontinuousGaussian
            The fitted estimator.
        """
        self._forget_fit()
        table, classes, labels = check_training_data(
            X, y, log_transform=checked_log_transform(self)
        )
        settings = gaussian_settings(self, table.values.shape[1])
        for name in ("penalty", "feature_filter"):
            check_feature_order(name, getattr(self, name), table.names)
        log_table = LogTable(table.values, checked_log_transform(self))
        training = Training.of(table, log_table, classes, labels, settings)
        store_gaussian(self, training, training.fit(settings))
        warn_if_no_features(training.features.n_kept)
        warn_of_dropped_features(log_table, training.features.n_kept)
        return self

    @usual_float_errors()
    @single_blas_thread()
    def score_samples(self, X: Any, y: Any = None) -> NDArray:
        """Compute each sample's log-likelihood, which is finite on new data too.

        If a sample has k features present, and no training sample of its group had k, then k is
        given the probability 1 / ((group size + 1)(n_features + 1)). If the group lacked a feature,
        the mean over all groups is used. A group that was not seen in ``fit`` is treated as one of
        size 0.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The samples to score.
        y : array-like of shape (n_samples,), default=None
            Their groups. Without it, the groups are mixed in proportion to their sizes. A model
            with one group ignores it.

        Returns
        -------
        ndarray of shape (n_samples,)
            Log-likelihoods; the Gaussian part is the density of the logs.
        """
        check_is_fitted(self)
        table = check_new_data(self, X, log_transform=checked_log_transform(self))
        log_table = LogTable(table.values, checked_log_transform(self))
        n_groups = len(self.classes_)
        if y is None or n_groups == 1:
            sets_of_groups = [np.full(log_table.n_samples, group) for group in range(n_groups)]
            shares = self.group_sizes_[:, None] / self.group_sizes_.sum()
        else:
            sets_of_groups = [check_scored_groups(table, y, self.classes_)]
            shares = np.ones((1, 1))
        parts = [self._score(log_table, groups) for groups in sets_of_groups]
        log_probabilities, deviances = np.transpose(parts, (1, 0, 2))
        n_present = log_table.present[:, self.support_].sum(axis=1)
        warn_if_nearly_singular(self.covariance_, deviances.min(axis=0), n_present)
        return logsumexp(log_probabilities - deviances / 2, axis=0, b=shares)

    def score(self, X: Any, y: Any = None) -> float:
        """Compute the mean of :meth:`score_samples`.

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = bool(self.log_transform)
        return tags

    def _score(self, table: LogTable, groups: NDArray) -> tuple[NDArray, NDArray]:
        """Compute the log probability of presence and the Gaussian deviance, each (samples,)."""
        is_seen = groups != UNSEEN_GROUP
        counts = table.sample_counts
        shares = np.where(is_seen, self.count_probabilities_[groups, counts], 0.0)
        group_sizes = np.where(is_seen, self.group_sizes_[groups], 0)
        log_probabilities = presence.held_out_log_probabilities(
            shares, group_sizes, counts, table.n_features
        )

        means = self.means_[groups]
        means = np.where(np.isnan(means) | ~is_seen[:, None], self.pooled_means_, means)
        residuals = table.logs(self.support_) - means
        patterns = sample_patterns(table.present[:, self.support_])
        deviances, _ = deviances_and_precisions(self.covariance_, residuals, patterns)
        return log_probabilities, deviances


def checked_log_transform(model: SemicontinuousGaussian) -> bool:
    return check_flag("log_transform", model.log_transform)


def gaussian_settings(model: SemicontinuousGaussian, n_features: int) -> ModelSettings:
    """Check the model's parameters, and return them in the form that the numerical code reads."""
    return ModelSettings(
        penalty=_check_penalty(model.penalty, n_features),
        feature_filter=_check_feature_filter(model.feature_filter, n_features),
        penalty_target=check_choice(
            "penalty_target", model.penalty_target, ["identity", "variance"]
        ),
        log_transform=checked_log_transform(model),
    )


def _check_penalty(penalty: Any, n_features: int) -> float | NDArray | None:
    """Return the penalty as a number or a vector (features,), or None for "auto"."""
    if isinstance(penalty, str) and penalty == "auto":
        return None
    allowed = f"'auto', a finite number ≥ 0, or one for each of the {n_features} features"
    numbers = check_numbers("penalty", penalty, allowed, ndim=(0, 1))
    if numbers.ndim == 0:
        return float(numbers)
    if len(numbers) != n_features:
        refuse("penalty", penalty, allowed)
    return numbers


def _check_feature_filter(feature_filter: Any, n_features: int) -> str | NDArray:
    """Return the filter as the name of a rule, or a mask (features,)."""
    mask = np.asarray(feature_filter)
    if mask.shape == (n_features,) and mask.dtype == bool:
        return mask
    or_a_mask = f", or a boolean mask of the {n_features} features"
    return check_choice("feature_filter", feature_filter, ["pairwise", "per_group"], or_a_mask)


def store_gaussian(model: SemicontinuousGaussian, training: Training, fit: GaussianFit) -> None:
    """Make ``model`` a fitted one, from clean arrays and the Gaussian part already solved."""
    if np.isnan(fit.log_likelihood):
        is_vector = np.ndim(fit.penalty) > 0
        smallest = "amount that works when added to every entry" if is_vector else "that works"
        raise InfeasiblePenaltyError(
            f"The penalty is too small for a positive definite covariance. The smallest {smallest} "
            f'is {rounded_up(fit.min_penalty)}. Raise it, use penalty="auto", or let '
            "PenaltySelector choose."
        )
    record_features(model, training.table.container, training.log_table.n_features)
    model.classes_ = training.classes
    model.group_sizes_ = np.bincount(training.labels)
    model.support_ = training.features.support
    model.penalty_ = fit.penalty
    model.complexity_ = fit.complexity
    _store_magnitudes(model, training)
    _store_presence(model, training)

    counts = training.log_table.sample_counts
    presence_part = float(model.log_pattern_probabilities_[training.labels, counts].sum())
    model.log_likelihood_ = fit.log_likelihood + presence_part
    model.penalized_log_likelihood_ = penalized_log_likelihood(
        model.log_likelihood_, fit.penalty_term
    )


def _store_magnitudes(model: SemicontinuousGaussian, training: Training) -> None:
    """Store the estimates of the Gaussian part: the means μ̂₀ and μ̂, and the covariance Σ̂^λ."""
    table = training.log_table
    features = training.features
    labels = training.labels

    model.pooled_means_ = table.means[model.support_]
    centered_means = group_means(features.centered, features.present, labels[None])[0]
    occurs_in_group = memberships(labels[None])[0] @ features.present > 0
    model.means_ = np.where(occurs_in_group, model.pooled_means_ + centered_means, np.nan)

    covariance, _, target = features.natural_moments(labels, model.penalty_target)
    covariance += covariance.T  # symmetric to the last digit
    covariance /= 2
    kept_penalty = np.broadcast_to(model.penalty_, table.n_features)[model.support_]
    add_penalty(covariance, kept_penalty * target)
    model.covariance_ = covariance


def _store_presence(model: SemicontinuousGaussian, training: Training) -> None:
    """Store the estimates of the presence part: each count's share of each group, and log π̂."""
    n_features = training.log_table.n_features
    shares = presence.count_probabilities(
        training.log_table.sample_counts, n_features, training.labels
    )
    possible_counts = np.arange(n_features + 1)
    model.count_probabilities_ = shares
    model.log_pattern_probabilities_ = presence.log_pattern_probabilities(
        shares, possible_counts, n_features
    )


def rounded_up(penalty: float) -> str:
    """Write a penalty to six digits, rounded up so that it works when copied from a message."""
    rounded = Context(prec=6, rounding=ROUND_CEILING).create_decimal(penalty)
    return f"{rounded:g}"
