"""Minus the mean held-out score, as a function of the penalty."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .factorize import Factorizer
from .feasibility import Feasibility
from .filters import kept_features
from .moments import Moments, group_means, sample_patterns
from .presence import held_out_log_probabilities
from .spectra import Spectra
from .table import LogTable

Splits = Iterable[tuple[NDArray, NDArray]]


def stratified_folds(table: LogTable, labels: NDArray, n_folds: int) -> Splits:
    """Deal each group's samples over the folds in turn, so that groups of any size work.

    Samples and groups are ordered by their data. Folds that followed the order of the rows or
    the groups' names would single out the observed labels, and the test would not be exact.
    """
    if len(labels) < 2:
        raise ValueError('Cross-validation needs more than 1 sample. Use criterion="information".')
    spread = np.round(np.square(table.centered).sum(axis=1), 8)
    keys = np.vstack([np.round(table.centered, 8).T, table.present.T, spread, table.sample_counts])
    order = np.lexsort(keys)
    # Identical samples share a rank, so that groups are ordered by their contents alone.
    ranks = np.cumsum(np.append(0, np.diff(keys[:, order]).any(axis=0)))
    groups = [labels[order] == group for group in np.unique(labels)]
    order = np.concatenate([order[g] for g in sorted(groups, key=lambda g: ranks[g].tolist())])
    folds = np.empty_like(order)
    folds[order] = np.arange(len(order)) % n_folds
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def held_out_loss(
    table: LogTable, labels: NDArray, splits: Splits, rule: str | NDArray, penalty_target: str
) -> tuple[Spectra, Feasibility]:
    """The loss as one model's deviance, and each fold's feasible penalties."""
    folds, bounds, margins, weights = [], [], [], []
    for train, test in splits:
        spectra, feasibility = _fold(table, labels, train, test, rule, penalty_target)
        folds.append(spectra)
        bounds.append(feasibility.bound)
        margins.append(feasibility.margin)
        weights.append(1 / (2 * len(test)))
    loss = Spectra.concatenate(folds).weighted_sum(np.array(weights) / len(folds))
    return loss, Feasibility(np.concatenate(bounds), np.concatenate(margins))


def _fold(
    table: LogTable,
    labels: NDArray,
    train: NDArray,
    test: NDArray,
    rule: str | NDArray,
    penalty_target: str,
) -> tuple[Spectra, Feasibility]:
    """−2 × the summed scores of ``test`` under a model that has seen ``train`` alone."""
    training = table.take(train)
    groups, train_labels = np.unique(labels[train], return_inverse=True)
    features = kept_features(training, rule, train_labels, limit=np.inf)
    support = features.support
    fitted = features.moments(train_labels[None], penalty_target)

    means = np.zeros((labels.max() + 1, features.n_kept))
    means[groups] = group_means(features.centered, features.present, train_labels[None])[0]
    residuals = table.logs(support)[test] - training.means[support] - means[labels[test]]
    if fitted.target is not None:
        residuals /= np.sqrt(fitted.target)
    held_out = Moments(residuals[None], fitted.covariance, fitted.target, fitted.pooled_trace)
    patterns = sample_patterns(table.present[test][:, support])
    spectra = Factorizer(patterns, features.n_kept, penalty_target)(held_out)

    counts = table.sample_counts[test]
    same_group = labels[test, None] == labels[train]
    sizes = same_group.sum(axis=1)
    matches = (same_group & (counts[:, None] == training.sample_counts)).sum(axis=1)
    shares = matches / np.maximum(sizes, 1)
    spectra.offset[0] -= (
        2 * held_out_log_probabilities(shares, sizes, counts, table.n_features).sum()
    )
    return spectra, Feasibility.of(fitted.covariance, fitted.pooled_trace)
