"""The columns that describe each feature: as observed, and net of the design."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import plain
from .._scores.log_table import LogTable, memberships
from .._scores.partial_scores import PartialScores, whiten
from .._scores.projection import NOTHING_LEFT, contrasts, inverse_roots
from .._scores.regressions import Regressions
from .._study.study import Study
from .score_statistics import FeatureStatistics

Columns = dict[str, NDArray]


def describe(
    table: LogTable, study: Study, statistics: FeatureStatistics
) -> tuple[Columns, Columns]:
    """The columns that go before ``qvalue``, and the effects, which follow it."""
    if study.is_continuous:
        return {
            "prevalence": table.feature_counts / table.n_samples,
            **_trends(study, statistics),
        }, {}
    members = memberships(study.labels[None])[0][study.shown_order]
    counts = members @ table.indicators()
    prevalences = counts / members.sum(axis=1, keepdims=True)
    shifts = members @ table.matrix(table.deviations) / np.where(counts > 0, counts, np.nan)
    names = [plain(study.classes[group]) for group in study.shown_order]
    observed = _named(names, prevalence=prevalences, mean_log=table.means + shifts)
    if study.sample_projection.is_centering and statistics.slopes is None:
        presence, magnitude = prevalences[1:] - prevalences[0], shifts[1:] - shifts[0]
        return observed, _named(names[1:], presence_effect=presence, magnitude_effect=magnitude)
    presence, magnitude = _adjusted_effects(study, statistics, members[1:].T)
    effects = _named(names[1:], presence_effect=presence, magnitude_effect=magnitude)
    return observed, effects | {"is_adjusted": np.ones(table.n_features, dtype=bool)}


def _named(groups: list[Any], **kinds: NDArray) -> Columns:
    return {
        f"{kind}_{g}": row
        for kind, rows in kinds.items()
        for g, row in zip(groups, rows, strict=True)
    }


def _trends(study: Study, statistics: FeatureStatistics) -> Columns:
    """The partial correlation of a continuous y with presence, and with the present logs."""
    scores, labels = statistics.scores, study.labels[None]
    assert isinstance(scores, PartialScores)
    Q = contrasts(labels, study.levels, scores.projection)

    def products(net: bool) -> NDArray:
        found = list(scores.regressions.on(Q))
        if net:
            factors = statistics.factors(Q, labels)
            found = [statistics.net(block, *factors) for block in found]
        both = [[of.presence, whiten(of.magnitude, of.gram, of.noise)[0]] for of in found]
        return np.concatenate(both, axis=1).reshape(2, -1)

    observed = products(net=False)
    net = observed if statistics.slopes is None else products(net=True)
    totals = np.array([scores.presence_totals, scores.magnitude_totals])
    left = (totals - np.square(observed)).clip(0)
    presence, magnitude = net * inverse_roots(left + np.square(net), 0) * (totals > 0)
    return {"presence_trend": presence, "magnitude_trend": magnitude}


def _adjusted_effects(
    study: Study, statistics: FeatureStatistics, indicators: NDArray
) -> tuple[NDArray, NDArray]:
    """The regression coefficients of the later groups' ``indicators``: (groups, features)."""
    scores, labels = statistics.scores, study.labels[None]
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
    if statistics.slopes is not None:
        Q = contrasts(labels, None, scores.projection)
        of_ranks, of_logs = (
            _solved(gram, f @ Q[:, 0].T @ columns, noise) for f in statistics.factors(Q, labels)
        )
        presence -= of_ranks.T * statistics.slopes.presence * (scores.presence_totals > 0)
        magnitude -= of_logs.T * statistics.slopes.magnitude
    return presence, magnitude


def _solved(grams: NDArray, products: NDArray, noise: NDArray) -> NDArray:
    """Least squares for each row of ``products``; NaN for a coefficient that they cannot tell."""
    squares, vectors = np.linalg.eigh(grams)
    inverses = np.square(inverse_roots(squares, noise))
    solved = np.einsum(
        "...kj,...j->...k", vectors, np.einsum("...kj,...k->...j", vectors, products) * inverses
    )
    is_told = np.einsum("...kj,...j->...k", np.square(vectors), 1.0 * (inverses > 0)) > 1 - 1e-6
    return np.where(is_told, solved, np.nan)
