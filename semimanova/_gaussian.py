"""The paper's model, at a given penalty."""

from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator
from ._base.messages import first_few
from ._base.numerics import usual_float_errors
from ._cautions.model import warn_if_no_features
from ._checked.study import check_training_data, reviewed
from ._checked.training import Training
from ._input.alignment import Rows
from ._input.estimator import check_feature_order, check_new_data, record_features
from ._input.labels import Role, read_labels
from ._input.parameters import check_choice, check_flag, check_numbers, refuse
from ._model import presence
from ._model.density import deviances_and_precisions
from ._model.moments import group_means, sample_patterns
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
        values, classes, labels = check_training_data(X, y, log_transform=takes_logs(self))
        settings = gaussian_settings(self, values.shape[1])
        for name in ("penalty", "feature_filter"):
            check_feature_order(name, getattr(self, name), X)
        training = Training.of(X, LogTable(values, takes_logs(self)), classes, labels, settings)
        store_gaussian(self, training, training.fit(settings))
        warn_if_no_features(training.features.n_kept)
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
        values = check_new_data(self, X, log_transform=takes_logs(self))
        table = LogTable(values, takes_logs(self))
        if y is None or len(self.classes_) == 1:
            scores = [
                self._score(table, np.full(table.n_samples, k)) for k in range(len(self.classes_))
            ]
            return logsumexp(scores, axis=0, b=self.group_sizes_[:, None] / self.group_sizes_.sum())
        names, codes = reviewed(read_labels(y, "y", Rows(X, values), Role.NAMES))
        known = {name: group for group, name in enumerate(self.classes_.tolist())}
        if retyped := [n for n in names.tolist() if n not in known and str(n) in map(str, known)]:
            raise TypeError(
                f"The labels {first_few(retyped)} have another type than in fit, where the groups "
                f"were {first_few(known)}. Convert them."
            )
        return self._score(table, np.array([known.get(name, -1) for name in names.tolist()])[codes])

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

    def _score(self, table: LogTable, groups: NDArray) -> NDArray:
        """Group -1 is one that ``fit`` did not see."""
        seen, counts = groups >= 0, table.sample_counts
        log_probabilities = presence.held_out_log_probabilities(
            self.count_probabilities_[groups, counts] * seen,
            self.group_sizes_[groups] * seen,
            counts,
            table.n_features,
        )
        means = self.means_[groups]
        means = np.where(np.isnan(means) | ~seen[:, None], self.pooled_means_, means)
        deviances, _ = deviances_and_precisions(
            self.covariance_,
            table.logs(self.support_) - means,
            sample_patterns(table.present[:, self.support_]),
        )
        return log_probabilities - deviances / 2


def takes_logs(model: SemicontinuousGaussian) -> bool:
    return check_flag("log_transform", model.log_transform)


def gaussian_settings(model: SemicontinuousGaussian, n_features: int) -> ModelSettings:
    penalty: float | NDArray | None = None
    if not (isinstance(model.penalty, str) and model.penalty == "auto"):
        allowed = f"'auto', a finite number ≥ 0, or one for each of the {n_features} features"
        numbers = check_numbers("penalty", model.penalty, allowed, ndim=(0, 1))
        if numbers.ndim and len(numbers) != n_features:
            refuse("penalty", model.penalty, allowed)
        penalty = numbers if numbers.ndim else float(numbers)

    rule: str | NDArray = np.asarray(model.feature_filter)
    if np.shape(rule) != (n_features,) or np.asarray(rule).dtype != bool:
        mask = f", or a boolean mask of the {n_features} features"
        rule = check_choice("feature_filter", model.feature_filter, ["pairwise", "per_group"], mask)
    target = check_choice("penalty_target", model.penalty_target, ["identity", "variance"])
    return ModelSettings(penalty, target, rule, takes_logs(model))


def store_gaussian(model: SemicontinuousGaussian, training: Training, fit: GaussianFit) -> None:
    """Make ``model`` a fitted one, from clean arrays and the Gaussian part already solved."""
    if np.isnan(fit.log_likelihood):
        smallest = (
            "amount that works when added to every entry" if np.ndim(fit.penalty) else "that works"
        )
        raise InfeasiblePenaltyError(
            f"The penalty is too small for a positive definite covariance. The smallest {smallest} "
            f'is {rounded_up(fit.min_penalty)}. Raise it, use penalty="auto", or let '
            "PenaltySelector choose."
        )
    record_features(model, training.X, training.table.values)
    model.classes_, model.group_sizes_ = training.classes, np.bincount(training.labels)
    model.support_, model.penalty_ = training.features.support, fit.penalty
    model.complexity_ = fit.complexity
    _store_magnitudes(model, training)
    model.log_likelihood_ = fit.log_likelihood + _store_presence(model, training)
    model.penalized_log_likelihood_ = model.log_likelihood_ - fit.penalty_term / 2


def _store_magnitudes(model: SemicontinuousGaussian, training: Training) -> None:
    table, features, labels = training.table, training.features, training.labels
    model.pooled_means_ = table.means[model.support_]
    shifts = group_means(features.centered, features.present, labels[None])[0]
    occurs = memberships(labels[None])[0] @ features.present > 0
    model.means_ = np.where(occurs, model.pooled_means_ + shifts, np.nan)
    model.covariance_, _, target = features.natural_moments(labels, model.penalty_target)
    model.covariance_ += model.covariance_.T  # symmetric to the last digit
    model.covariance_ /= 2
    penalty = np.broadcast_to(model.penalty_, table.n_features)[model.support_]
    model.covariance_[np.diag_indices(features.n_kept)] += penalty * target


def _store_presence(model: SemicontinuousGaussian, training: Training) -> float:
    p, counts, labels = training.table.n_features, training.table.sample_counts, training.labels
    frequencies = np.zeros((len(model.classes_), p + 1))
    np.add.at(frequencies, (labels, counts), 1)
    model.count_probabilities_ = frequencies / model.group_sizes_[:, None]
    with np.errstate(divide="ignore"):
        log_shares = np.log(model.count_probabilities_)
    model.log_pattern_probabilities_ = log_shares - presence.log_n_patterns(p, np.arange(p + 1))
    return float(model.log_pattern_probabilities_[labels, counts].sum())


def rounded_up(penalty: float) -> str:
    """Six digits that still work when copied from a message."""
    return f"{Context(prec=6, rounding=ROUND_CEILING).create_decimal(penalty):g}"
