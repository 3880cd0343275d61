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
from .common_factor import CommonMove, less_factor

Columns = dict[str, NDArray]


def describe(
    table: LogTable, study: Study, scores: Scores, move: CommonMove | None, order: list[int]
) -> tuple[Columns, Columns]:
    """The columns that go before ``qvalue``, and the effects, which follow it.

    ``scores`` are those of the samples. ``order`` lists the groups, the reference first.
    """
    if study.is_continuous:
        prevalences = table.feature_weights / table.n_samples
        return {"prevalence": prevalences, **_trends(study, scores, move)}, {}
    members = memberships(study.labels[None])[0][order]
    counts = members @ table.indicators()
    prevalences = counts / members.sum(axis=1, keepdims=True)
    shifts = members @ table.matrix(table.deviations) / np.where(counts > 0, counts, np.nan)
    names = [plain(study.classes[group]) for group in order]
    observed = by_group(names, prevalence=prevalences, mean_log=table.means + shifts)
    if study.sample_projection.is_centering and move is None:
        presence, magnitude = prevalences[1:] - prevalences[0], shifts[1:] - shifts[0]
        return observed, by_group(names[1:], presence_effect=presence, magnitude_effect=magnitude)
    presence, magnitude = _adjusted_effects(scores, move, members[1:].T)
    effects = by_group(names[1:], presence_effect=presence, magnitude_effect=magnitude)
    return observed, effects | {"is_adjusted": np.ones(table.n_features, dtype=bool)}


def by_group(groups: list[Any], **kinds: NDArray) -> Columns:
    """A column for each kind and group. A name that is taken already gains an underscore.

    That happens to the standard error of a group named "high", beside one named "se_high".
    """
    columns = {}
    for kind, rows in kinds.items():
        for group, row in zip(groups, rows, strict=True):
            name = f"{kind}_{group}"
            while name in columns:
                name += "_"
            columns[name] = row
    return columns


def _trends(study: Study, scores: Scores, move: CommonMove | None) -> Columns:
    """The partial correlation of a continuous y with presence, and with the present logs."""
    assert isinstance(scores, PartialScores)
    Q = contrasts(study.labels[None], study.levels, scores.projection)

    def products(move: CommonMove | None) -> NDArray:
        found = list(scores.regressions.on(Q))
        if move is not None:
            slopes = move.presence_slopes, move.magnitude_slopes
            factors = (fitted[None] @ Q[:, 0] for fitted in (move.of_presence, move.of_logs))
            both_moves = (*slopes, *factors)
            found = [less_factor(block, *both_moves) for block in found]
        both = [[of.presence, whiten(of.magnitude, of.gram, of.noise)[0]] for of in found]
        return np.concatenate(both, axis=1).reshape(2, -1)

    observed = products(None)
    net = observed if move is None else products(move)
    totals = np.array([scores.presence_totals, scores.magnitude_totals])
    left = (totals - np.square(observed)).clip(0)
    presence, magnitude = net * inverse_roots(left + np.square(net), 0) * (totals > 0)
    return {"presence_trend": presence, "magnitude_trend": magnitude}


def _adjusted_effects(
    scores: Scores, move: CommonMove | None, indicators: NDArray
) -> tuple[NDArray, NDArray]:
    """The regression coefficients of the later groups' ``indicators``: (groups, features)."""
    regressions = scores.regressions if isinstance(scores, PartialScores) else Regressions(scores)
    columns = scores.projection.residuals(indicators)
    gram, noise = columns.T @ columns, np.array(NOTHING_LEFT * len(columns))
    blocks = [
        (
            _solved(gram, of.presence[:, 0], noise),
            _solved(of.gram[:, 0], of.magnitude[:, 0], of.noise),
        )
        for of in regressions.on(columns[:, None])
    ]
    presence, magnitude = (np.concatenate(kind).T for kind in zip(*blocks, strict=True))
    if move is not None:
        fitted = np.array([move.of_presence, move.of_logs])
        of_presence, of_logs = _solved(gram, fitted @ columns, noise)
        presence -= np.outer(of_presence, move.presence_slopes * (scores.presence_totals > 0))
        magnitude -= np.outer(of_logs, move.magnitude_slopes)
    return presence, magnitude


def _solved(grams: NDArray, products: NDArray, noise: NDArray) -> NDArray:
    """Least squares for each row of ``products``; NaN for a coefficient that they cannot tell."""
    inverses, is_told, _ = estimable_inverse(grams, noise)
    return np.where(is_told, np.einsum("...kl,...l->...k", inverses, products), np.nan)
