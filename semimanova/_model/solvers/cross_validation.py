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
    """The loss as one model's deviance, and each fold's feasible penalties."""
    folds, bounds, margins, weights = [], [], [], []
    for train, test in splits:
        spectra, feasibility = _fold(table, labels, train, test, settings)
        folds.append(spectra)
        bounds.append(feasibility.bound)
        margins.append(feasibility.margin)
        weights.append(1 / (2 * len(test)))
    loss = Spectra.concatenate(folds).weighted_sum(np.array(weights) / len(folds))
    return loss, Feasibility(np.concatenate(bounds), np.concatenate(margins))


def _fold(
    table: LogTable, labels: NDArray, train: NDArray, test: NDArray, settings: ModelSettings
) -> tuple[Spectra, Feasibility]:
    """−2 × the summed scores of ``test`` under a model that has seen ``train`` alone."""
    training, rule, penalty_target = (
        table.take(train),
        settings.feature_filter,
        settings.penalty_target,
    )
    groups, train_labels = np.unique(labels[train], return_inverse=True)
    (support,) = FeatureFilter(training, rule).supports(train_labels[None])
    features = KeptFeatures.of(training, support)
    fitted = features.moments(train_labels[None], penalty_target)

    means = np.zeros((labels.max() + 1, features.n_kept))
    means[groups] = group_means(features.centered, features.present, train_labels[None])[0]
    residuals = table.logs(support)[test] - training.means[support] - means[labels[test]]
    if fitted.target is not None:
        residuals /= np.sqrt(fitted.target)
    held_out = Moments(residuals[None], fitted.covariance, fitted.target, fitted.pooled_trace)
    spectra = Factorizer(table.present[test][:, support], penalty_target)(held_out, settings.engine)

    counts = table.sample_counts[test]
    same_group = labels[test, None] == labels[train]
    sizes = same_group.sum(axis=1)
    matches = (same_group & (counts[:, None] == training.sample_counts)).sum(axis=1)
    shares = matches / np.maximum(sizes, 1)
    spectra.offset[0] -= (
        2 * held_out_log_probabilities(shares, sizes, counts, table.n_features).sum()
    )
    return spectra, Feasibility.of(fitted.covariance, fitted.pooled_trace, settings.engine)
