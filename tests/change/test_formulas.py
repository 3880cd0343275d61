"""The test of change against plain transcriptions of its formulas, and against statsmodels."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, stats

from semimanova import change_test

from .. import transcription as plain
from ..tables import table
from .cohorts import panel

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
PAIRS = list(combinations(range(3), 2))


def plain_changes(X, subject, time, pairs, net):
    """Each kind of change within these pairs of visits, as (subjects, visits, features)."""
    rows = {(s, t): x for s, t, x in zip(subject, time, X, strict=True)}
    scores = np.zeros((2, subject.max() + 1, time.max() + 1, X.shape[1]))
    for (u, v), j in product(pairs, range(X.shape[1])):
        both = [s for s in set(subject) if {(s, v), (s, u)} <= rows.keys()]
        values = {s: (rows[s, v][j], rows[s, u][j]) for s in both}
        ratios = {s: np.log(a / b) for s, (a, b) in values.items() if a and b}
        relative = {s: (a - b) / (a + b) for s, (a, b) in values.items() if a or b}
        for kind, changes in enumerate([ratios, relative]):
            for s, change in changes.items():
                change -= net * np.mean([*changes.values()])
                scores[kind, s, [v, u], j] += change, -change
    return scores


def whitened(scores, M):
    K = sum(plain.unit_kernel(M @ kind.reshape(len(M), -1)) for kind in scores)
    return K @ np.linalg.inv(K + np.trace(K) / np.trace(M) * np.eye(len(M)))


def hollow(W):
    return W - np.diag(W.diagonal())


def basis(columns):
    vectors, lengths, _ = linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > 1e-8]


def pairs_by_attendance(subject, time):
    found = {}
    for u, v in combinations(range(time.max() + 1), 2):
        both = np.intersect1d(subject[time == u], subject[time == v])
        found.setdefault(tuple(both), []).append((u, v))
    return found


def paulson(ratio, df, df_within):
    a, b = 2 / (9 * df), 2 / (9 * df_within)
    return ((1 - b) * ratio ** (1 / 3) - (1 - a)) / (a + b * ratio ** (2 / 3)) ** 0.5


def plain_feature_scores(X, subject, time, Q, blocks):
    attendees = [tuple(np.unique(subject[time == visit])) for visit in range(3)]
    classes = sorted(dict.fromkeys(attendees), key=lambda own: -len(own))
    ranks, B = [classes.index(own) for own in attendees], 0
    for own, pairs in pairs_by_attendance(subject, time).items():
        own, weight = list(own), np.mean(1 / np.bincount(subject)[list(own)])
        M = plain.remover(len(own), plain.indicators(blocks[own]))
        for pair in pairs:
            changes = plain_changes(X, subject, time, [pair], net=True)
            changes[:, own] = np.einsum("il,klvj->kivj", M, changes[:, own])
            B += weight * changes * (np.array(ranks) == max(ranks[v] for v in pair))[:, None]
    scores, dfs, deviates = [], [], []
    for rank, own in enumerate(map(list, classes)):
        q = basis(plain.remover(len(own), plain.indicators(blocks[own])) @ Q[own])
        part = B[:, own][:, :, np.array(ranks) == rank]
        between = np.square(np.einsum("ic,kivj->kcvj", q, part)).sum(axis=(1, 2))
        chance = np.einsum("ic,kivj->kj", q**2, part**2)
        if df := q.shape[1] * (ranks.count(rank) - (rank == 0)):
            scores.append(([[1], [0.7]] * between / chance.clip(1e-20)).max(axis=0))
            dfs.append(df)
            k, left = q.shape[1], len(own) - len(set(blocks[own])) - q.shape[1]
            explained = np.minimum(scores[-1] * k / len(own), 0.99)
            ratio = explained / k / (1 - explained) * left
            deviates.append(paulson(ratio, df, df / k * left) - 0.4)
    z = np.max([paulson(np.average(scores, 0, dfs), sum(dfs), np.inf), *deviates], axis=0)
    return (1 - 1 / (9 * len(Q.T)) + z / (9 * len(Q.T)) ** 0.5) ** 3


@pytest.mark.parametrize("missed", [0, 0.6])
@pytest.mark.parametrize(
    ("sizes", "blocks"),
    [((4, 4), [0] * 8), ((2, 3, 3), [0] * 8), ((4, 4), [0, 1, 1, 0, 0, 1, 0, 1])],
)
def test_equals_its_formulas(sizes, blocks, missed, monkeypatch):
    monkeypatch.setattr("semimanova._change.changes.CELLS_AT_ONCE", 500)
    X, y, subject, time = panel(sizes, zeros=0.1, missed=missed)
    groups, blocks, k = np.repeat(range(len(sizes)), sizes), np.array(blocks), len(sizes) - 1
    whole = plain.remover(8, plain.indicators(blocks))
    labellings = [groups, *plain.all_assignments(groups, blocks)]
    Qs = [basis(whole @ plain.indicators(labels)) for labels in labellings]
    columns, ranks = [], []
    for own, pairs in pairs_by_attendance(subject, time).items():
        own = list(own)
        M = plain.remover(len(own), plain.indicators(blocks[own]))
        changes = plain_changes(X, subject, time, pairs, net=True)
        W, rank = hollow(whitened(changes[:, own], M)), np.trace(M)
        own_Qs, mean = [basis(M @ Q[own]) for Q in Qs], np.trace(M @ W)
        excess = [
            (rank * np.trace(Q.T @ W @ Q) - len(Q.T) * mean) / max(len(Q.T), 1) ** 0.5
            for Q in own_Qs
        ]
        columns.append(k * mean + k**0.5 * np.array(excess))
        ranks.append(rank)
    columns, shares = np.transpose(columns), np.array(ranks) / sum(ranks)
    means, spreads = columns[1:].mean(axis=0), columns[1:].std(axis=0)
    observed, *null = shares @ means + shares @ spreads * np.log(
        np.exp((columns - means) / spreads) @ shares
    )

    result = change_test(X, y, subjects=subject, time=time, strata=blocks[subject])
    assert result.exact
    assert len(ranks) == (3 if missed else 1)
    assert result.statistic == pytest.approx(observed)
    assert result.pvalue == pytest.approx(np.mean(np.array(null) >= observed - 1e-9))
    expected = plain_feature_scores(X, subject, time, Qs[0], blocks)
    assert_allclose(result.features["statistic"], expected, atol=1e-7)
    assert result.n_subjects["0"] == {str(t): int(np.sum((y == 0) & (time == t))) for t in range(3)}


def test_a_visit_is_tested_among_the_subjects_that_have_it():
    X, y, subject, time = panel((7, 7), missed=0.5)
    rows = (time < 2) & np.isin(subject, np.intersect1d(subject[time == 0], subject[time == 1]))
    part = change_test(X[rows], y[rows], subjects=subject[rows], time=time[rows])
    whole = change_test(X, y, subjects=subject, time=time)
    assert whole.visits["n_subjects"][0] == rows.sum() // 2 < 14
    assert whole.visits["statistic"][0] == pytest.approx(part.visits["statistic"][0])


@pytest.mark.parametrize("cages", [None, np.array([0, 0, 1, 2, 2, 2, 3, 4, 5, 6, 6])])
def test_without_groups_it_flips_the_signs_of_subjects_or_cages(cages):
    X, _, subject, time = panel((7 if cages is None else 11,), missed=0.5, zeros=0.6)
    X = X * table((3,), 12, 0, seed=2)[0][time] ** -0.9
    changes = plain_changes(X, subject, time, PAIRS, net=False)
    changes /= np.bincount(subject)[:, None, None]
    if cages is not None:
        changes = np.stack([changes[:, cages == cage].mean(axis=1) for cage in range(7)], axis=1)
    W = hollow(whitened(changes, np.eye(7)))
    null = np.array([signs @ W @ signs for signs in np.array([*product([1, -1], repeat=7)])])
    clusters = None if cages is None else cages[subject]
    result = change_test(X, None, subjects=subject, time=time, clusters=clusters)
    assert (result.exact, result.n_permutations, result.arrivals_pvalue) == (True, 64, None)
    assert result.pvalue == np.mean(null >= null[0] - 1e-9) > 1 / 64


def test_cages_and_covariates_enter_as_in_the_overall_test():
    X, y, subject, time = panel((12, 12))
    cages = np.repeat(range(12), [1, 3, 2, 2, 1, 3] * 2)
    age = np.random.default_rng(0).normal(size=24)
    average = plain.indicators(cages).T / np.bincount(cages)[:, None]
    changes = plain_changes(X, subject, time, PAIRS, net=True)
    M = plain.remover(12, np.c_[np.ones(12), average @ age])
    W = hollow(whitened(np.einsum("ci,kivj->kcvj", average, changes), M))
    Q = basis(M @ plain.indicators(np.arange(12) // 6))
    design = {"clusters": cages[subject], "covariates": {"age": age[subject]}}
    result = change_test(X, y, subjects=subject, time=time, **design)
    assert result.statistic == pytest.approx(10 * np.trace(Q.T @ W @ Q))
    assert (result.n_clusters, result.covariates) == (12, ("age",))
    assert all(
        words in str(result) for words in ("as 12 whole clusters", "adjusted for", "approximate;")
    )


def changes_since(baseline, X, y, subject, time):
    """Of the first feature, with a row for each later sample."""
    frame = pd.DataFrame({"log": np.log2(X[:, 0]), "y": y, "id": subject, "time": time})
    frame["change"] = frame.log - frame.id.map(frame[time == baseline].set_index("id").log)
    return frame.assign(age=np.cos(subject), site=subject % 2)[time > baseline].dropna()


@pytest.mark.parametrize("missed", [0, 0.5])
@pytest.mark.parametrize(
    ("options", "groups", "suffix"),
    [({"reference": 1}, [1, 2], "_2"), ({"target_type": "continuous"}, [0, 1, 2], "")],
)
def test_without_zeros_fold_changes_are_regression_slopes(options, groups, suffix, missed):
    X, y, subject, time = panel((6, 9, 8), 4, zeros=0, missed=missed)
    design = {"strata": subject % 2, "covariates": np.cos(subject), "baseline": 1}
    found = change_test(X, y, subjects=subject, time=time, **design, **options).features
    frame = changes_since(1, X, y, subject, time).query("y in @groups")
    fits = [smf.ols("change ~ y + site + age", own).fit() for _, own in frame.groupby("time")]
    precisions = [fit.scale / fit.bse["y"] ** 2 for fit in fits]
    expected = np.average([fit.params["y"] for fit in fits], weights=precisions)
    assert found[f"log2_fold_change{suffix}"][0] == pytest.approx(expected)


def test_without_groups_the_interval_is_that_of_the_mean_change():
    """With one feature, the prior variance is its own, so that only the degrees of freedom gain."""
    X, y, subject, time = panel((40,), 2, p=1, zeros=0)
    found = change_test(X, None, subjects=subject, time=time).features
    changes = changes_since(0, X, y, subject, time).change
    assert found["log2_fold_change"][0] == pytest.approx(changes.mean())
    margin = stats.t.ppf(0.975, 39 + 4) * changes.sem()
    assert found["ci_high"][0] - changes.mean() == pytest.approx(margin, rel=0.005)
    assert changes.mean() - found["ci_low"][0] == pytest.approx(margin, rel=0.005)
