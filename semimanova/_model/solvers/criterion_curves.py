"""The criteria for choosing a penalty, as functions of it, for many labellings at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable
from ..settings import ModelSettings, Selection
from .cross_validation import held_out_loss
from .factorizer import Factorizer
from .feasibility import Feasibility
from .penalty_search import criterion, search_grid, search_interval
from .rotation import RotatableFeatures
from .tridiagonal_models import Spectra

# Small covariances are built many at a time, to share Python's overhead. Large ones are built
# singly, to stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**18
_SINGLY_FROM_COLUMNS = 150  # larger models gain nothing from being stacked
# Held-out samples do not keep the penalty away from a training sample's singular block, as the
# information criterion does. So close to it, rounding would decide the likelihood.
_CV_MARGIN_FACTOR = 1e5

Job = tuple[RotatableFeatures, NDArray]  # kept features, and the labellings that keep them


@dataclass
class Curves:
    """A criterion for each of a batch of models, as a function of a scalar penalty."""

    spectra: Spectra
    weights: NDArray  # w, the weight of the complexity, (models,)
    feasibility: Feasibility
    automatic: NDArray  # what penalty="auto" means, (models,)

    def minimize(self, selection: Selection) -> NDArray:
        """Select each model's penalty; NaN where the grid or the limits hold no feasible one."""
        if selection.grid is not None:
            allowed = self.feasibility.allows(selection.grid[:, None])
            return search_grid(self.spectra, self.weights, selection.grid, allowed)

        low, high = selection.limits
        lower = np.clip(self.feasibility.min_penalty, low, high)
        feasible = self.feasibility.allows(lower)
        penalties = np.where(feasible, np.clip(self.automatic, lower, high), np.nan)
        # A model without a Gaussian part is indifferent, and keeps the automatic penalty.
        has_gaussian_part = self.spectra.reduce(self.spectra.multiplicity) > 0
        models = np.flatnonzero(feasible & has_gaussian_part)
        if len(models):
            spectra = self.spectra if len(models) == len(lower) else self.spectra.select(models)
            penalties[models] = search_interval(spectra, self.weights[models], lower[models], high)
        return penalties

    def path(self, penalties: NDArray) -> NDArray:
        """Evaluate the first model's criterion at each penalty; infinite where not feasible."""
        criteria = np.full(len(penalties), np.inf)
        for index, penalty in enumerate(penalties):
            if self.feasibility.allows(penalty)[0]:
                criteria[index] = criterion(self.spectra, penalty[None], self.weights)[0]
        return criteria


def information_curves(table: LogTable, settings: ModelSettings, jobs: Sequence[Job]) -> Curves:
    """Factorize each labelling of each job, to get the Gaussian part of M as a function of λ."""
    spectra = []
    bounds = []
    margins = []
    mean_variances = []
    weights = []
    for features, labellings in jobs:
        weight = 0.0
        if isinstance(settings.penalty, Selection):
            weight = settings.penalty.weight_for(table.n_samples, features.n_kept)
        weights += [weight] * len(labellings)

        columns = working_columns(features, settings)
        factorize = Factorizer(columns.present > 0, settings.penalty_target, columns.n_flat)
        step = _labellings_at_once(table.n_samples, columns.present.shape[1])
        for start in range(0, len(labellings), step):
            moments = columns.moments(labellings[start : start + step], settings.penalty_target)
            spectra.append(factorize(moments, settings.engine))

            feasibility = Feasibility.of(moments.covariance, moments.pooled_trace, settings.engine)
            bounds.append(feasibility.bound)
            margins.append(feasibility.margin)

            trace = np.trace(moments.covariance, axis1=1, axis2=2)
            # Groups without any spread inside them take their scale from the pooled variance.
            trace = np.where(trace > feasibility.margin, trace, moments.pooled_trace)
            mean_variances.append(trace / max(features.n_kept, 1))

    feasibility = Feasibility(np.concatenate(bounds), np.concatenate(margins))
    automatic = np.maximum(feasibility.bound, 0) + np.concatenate(mean_variances)
    automatic = np.maximum(automatic, feasibility.min_penalty)
    return Curves(Spectra.concatenate(spectra), np.array(weights), feasibility, automatic)


def held_out_curve(
    table: LogTable, settings: ModelSettings, labels: NDArray, whole: Curves, index: int
) -> Curves:
    """Build the cross-validated loss of model ``index`` of ``whole``, as a function of λ.

    A penalty must be feasible both on the whole table and in each fold.
    """
    assert isinstance(settings.penalty, Selection)
    assert settings.penalty.splitter is not None
    splits = settings.penalty.splitter(table, labels)
    loss, folds = held_out_loss(table, labels, splits, settings)
    bound = np.append(folds.bound, whole.feasibility.bound[index]).max(keepdims=True)
    margin = np.append(folds.margin, whole.feasibility.margin[index]).max(keepdims=True)
    return Curves(
        spectra=loss,
        weights=np.zeros(1),
        feasibility=Feasibility(bound, _CV_MARGIN_FACTOR * margin),
        automatic=whole.automatic[[index]],
    )


def working_columns(features: RotatableFeatures, settings: ModelSettings) -> RotatableFeatures:
    """Return the columns to factorize. Only S + λI is indifferent to a rotation of the features."""
    return features.compressed if settings.penalty_target == "identity" else features


def _labellings_at_once(n_samples: int, n_columns: int) -> int:
    if n_columns >= _SINGLY_FROM_COLUMNS:
        return 1
    n_entries = n_columns * (n_columns + n_samples)  # of S and R
    return 1 + _ENTRIES_AT_ONCE // (1 + n_entries)
