"""Minus the mean held-out score, as a function of the penalty."""

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable
from ..criterion import Splits
from ..feature_filter import FeatureFilter
from ..moments import KeptFeatures, Moments, group_means
from ..presence import held_out_log_probabilities
from ..settings import ModelSettings
from .factorizer import Factorizer
from .feasibility import Feasibility
from .tridiagonal_models import Spectra


def held_out_loss(
    table: LogTable, labels: NDArray, splits: Splits, settings: ModelSettings
) -> tuple[Spectra, Feasibility]:
    """Build one model whose deviance is the loss, and find each fold's feasible penalties.

    The loss is the mean over the folds of minus the mean log-likelihood of the held-out samples.
    """
    fold_deviances = []
    bounds = []
    margins = []
    weights = []
    for train, test in splits:
        spectra, feasibility = _held_out_deviance(table, labels, train, test, settings)
        fold_deviances.append(spectra)
        bounds.append(feasibility.bound)
        margins.append(feasibility.margin)
        weights.append(1 / (2 * len(test)))
    n_folds = len(fold_deviances)
    loss = Spectra.concatenate(fold_deviances).weighted_sum(np.array(weights) / n_folds)
    return loss, Feasibility(np.concatenate(bounds), np.concatenate(margins))


def _held_out_deviance(
    table: LogTable, labels: NDArray, train: NDArray, test: NDArray, settings: ModelSettings
) -> tuple[Spectra, Feasibility]:
    """Build the deviance of the rows ``test`` under a model that has seen ``train`` alone."""
    train_table = table.take(train)
    train_groups, train_labels = np.unique(labels[train], return_inverse=True)
    (support,) = FeatureFilter(train_table, settings.feature_filter).supports(train_labels[None])
    features = KeptFeatures.of(train_table, support)
    fitted = features.moments(train_labels[None], settings.penalty_target)

    # A group with no training sample keeps 0, which stands for the pooled mean.
    means = np.zeros((labels.max() + 1, features.n_kept))
    means[train_groups] = group_means(features.centered, features.present, train_labels[None])[0]
    residuals = table.logs(support)[test] - train_table.means[support] - means[labels[test]]
    if fitted.target is not None:
        residuals /= np.sqrt(fitted.target)
    held_out = Moments(residuals[None], fitted.covariance, fitted.target, fitted.pooled_trace)
    factorize = Factorizer(table.present[test][:, support], settings.penalty_target)
    spectra = factorize(held_out, settings.engine)

    # The presence part does not depend on the penalty.
    counts = table.sample_counts[test]
    same_group = labels[test, None] == labels[train]
    group_sizes = same_group.sum(axis=1)
    n_with_count = (same_group & (counts[:, None] == train_table.sample_counts)).sum(axis=1)
    shares = n_with_count / np.maximum(group_sizes, 1)
    log_probabilities = held_out_log_probabilities(shares, group_sizes, counts, table.n_features)
    spectra.offset[0] -= 2 * log_probabilities.sum()

    return spectra, Feasibility.of(fitted.covariance, fitted.pooled_trace, settings.engine)
