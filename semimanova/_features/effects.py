"""The columns that describe each feature: as observed, and net of the design."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import plain
from .._scores.between_groups import Scores
from .._scores.log_table import LogTable, memberships
from .._scores.partial_scores import PartialScores, whiten
from .._scores.projection import NOTHING_LEFT, contrasts, estimable_inverse, inverse_roots
from .._scores.regressions import Regressions
from .._study.study import Study
from .common_factor import ObservedFactor, subtract_factor

Columns = dict[str, NDArray]


def describe(
    log_table: LogTable,
    study: Study,
    scores: Scores,
    factor: ObservedFactor | None,
    order: list[int],
) -> tuple[Columns, Columns]:
    """Return the columns that go before ``qvalue``, and the effects, which follow it.

    ``scores`` are those of the samples. ``order`` lists the groups, the reference first. Every
    column is (features,).
    """
    if study.is_continuous:
        prevalences = log_table.feature_weights / log_table.n_samples
        return {"prevalence": prevalences, **_trends(study, scores, factor)}, {}

    names = [plain(study.classes[group]) for group in order]
    members = memberships(study.labels[None])[0][order]  # (groups, samples)
    counts = members @ log_table.indicators()
    prevalences = counts / members.sum(axis=1, keepdims=True)
    mean_deviations = members @ log_table.matrix(log_table.deviations)
    mean_deviations /= np.where(counts > 0, counts, np.nan)
    observed = by_group(names, prevalence=prevalences, mean_log=log_table.means + mean_deviations)

    is_adjusted = factor is not None or not study.sample_projection.is_centering
    if is_adjusted:
        presence, magnitude = _adjusted_effects(scores, factor, members[1:].T)
    else:
        presence = prevalences[1:] - prevalences[0]
        magnitude = mean_deviations[1:] - mean_deviations[0]
    effects = by_group(names[1:], presence_effect=presence, magnitude_effect=magnitude)
    if is_adjusted:
        effects["is_adjusted"] = np.ones(log_table.n_features, dtype=bool)
    return observed, effects


def by_group(groups: list[Any], **kinds: NDArray) -> Columns:
    """Split each of the ``kinds``, (groups, features), into columns named ``<kind>_<group>``.

    A name that is taken already gains an underscore. That happens to the standard error of a group
    named "high", beside one named "se_high".
    """
    columns = {}
    for kind, rows in kinds.items():
        for group, row in zip(groups, rows, strict=True):
            name = f"{kind}_{group}"
            while name in columns:
                name += "_"
            columns[name] = row
    return columns


def _trends(study: Study, scores: Scores, factor: ObservedFactor | None) -> Columns:
    """Compute the partial correlations of a continuous y with presence and with the logs."""
    assert isinstance(scores, PartialScores)
    Q = contrasts(study.labels[None], study.levels, scores.projection)
    observed = _products_with_y(scores, Q, None)
    net = observed if factor is None else _products_with_y(scores, Q, factor)
    total_squares = np.array([scores.presence_totals, scores.magnitude_totals])
    residual_squares = (total_squares - np.square(observed)).clip(0)
    correlations = net * inverse_roots(residual_squares + np.square(net), 0)
    presence, magnitude = correlations * (total_squares > 0)
    return {"presence_trend": presence, "magnitude_trend": magnitude}


def _products_with_y(scores: PartialScores, Q: NDArray, factor: ObservedFactor | None) -> NDArray:
    """Return the products of presence and of the logs with y at unit length, as (2, features).

    Q holds y, as (samples, 1, 1). The products are net of the common ``factor``, if there is one.
    """
    regressions = list(scores.regressions.on(Q))
    if factor is not None:
        presence_factor = factor.of_presence[None] @ Q[:, 0]
        magnitude_factor = factor.of_logs[None] @ Q[:, 0]
        for regression in regressions:
            subtract_factor(
                regression,
                factor.presence_slopes,
                factor.magnitude_slopes,
                presence_factor,
                magnitude_factor,
            )
    products = []
    for regression in regressions:
        magnitude, _ = whiten(regression.magnitude, regression.gram, regression.noise)
        products.append([regression.presence, magnitude])
    return np.concatenate(products, axis=1).reshape(2, -1)


def _adjusted_effects(
    scores: Scores, factor: ObservedFactor | None, indicators: NDArray
) -> tuple[NDArray, NDArray]:
    """Regress presence and the logs on the ``indicators`` of all groups but the reference.

    ``indicators`` is (samples, groups). Both arrays of coefficients are (groups, features), and are
    net of the strata, the covariates and the common ``factor``.
    """
    regressions = scores.regressions if isinstance(scores, PartialScores) else Regressions(scores)
    residuals = scores.projection.residuals(indicators)
    gram = residuals.T @ residuals
    noise = np.array(NOTHING_LEFT * len(residuals))
    presence_blocks = []
    magnitude_blocks = []
    for block in regressions.on(residuals[:, None]):
        presence_blocks.append(_solve(gram, block.presence[:, 0], noise))
        magnitude_blocks.append(_solve(block.gram[:, 0], block.magnitude[:, 0], block.noise))
    presence = np.concatenate(presence_blocks).T
    magnitude = np.concatenate(magnitude_blocks).T
    if factor is not None:
        fitted = np.array([factor.of_presence, factor.of_logs])
        presence_factor, magnitude_factor = _solve(gram, fitted @ residuals, noise)
        presence_slopes = factor.presence_slopes * (scores.presence_totals > 0)
        presence -= np.outer(presence_factor, presence_slopes)
        magnitude -= np.outer(magnitude_factor, factor.magnitude_slopes)
    return presence, magnitude


def _solve(grams: NDArray, products: NDArray, noise: NDArray) -> NDArray:
    """Solve the normal equations for each row of ``products``, with NaN for what is not estimable.

    ``grams`` is (..., groups, groups). ``products`` and the result are (rows, groups).
    """
    inverses, is_estimable, _ = estimable_inverse(grams, noise)
    coefficients = np.einsum("...kl,...l->...k", inverses, products)
    return np.where(is_estimable, coefficients, np.nan)
