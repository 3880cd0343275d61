"""The formulas, written as plainly as possible and sharing no code with the package."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, stats


def logs_of(X):
    return np.log(np.where(X > 0, X, np.nan))


def kept_features(X, y, rule):
    Y, Z = X > 0, logs_of(X)
    parts = [y == k for k in set(y)] if rule == "per_group" else [np.ones(len(X), dtype=bool)]

    def varies(j):
        values = [Z[rows & Y[:, j], j] for rows in parts]
        return any(len(v) > 1 and np.ptp(v) > 1e-10 for v in values)

    kept = [j for j in range(X.shape[1]) if varies(j)]
    while kept:
        never = {j: sum(not (Y[:, j] & Y[:, k]).any() for k in kept) for j in kept}
        if max(never.values()) == 0:
            break
        if rule == "per_group":
            ranks = [(-never[j], j) for j in kept]
        else:
            ranks = [(-never[j], Y[:, j].sum(), round(np.nanvar(Z[:, j]), 10), j) for j in kept]
        kept.remove(min(ranks)[-1])
    return [j for j in kept if all(Y[rows, j].any() for rows in parts)]


def presence_log_likelihood(X, y):
    counts = (X > 0).sum(axis=1)
    return sum(
        math.log(np.mean(counts[y == k] == s)) - math.log(math.comb(X.shape[1], s))
        for k, s in zip(y, counts.tolist(), strict=True)
    )


@dataclass
class Model:
    X: np.ndarray
    y: np.ndarray
    kept: list
    target: str = "identity"

    def __post_init__(self):
        self.Y, Z = self.X[:, self.kept] > 0, logs_of(self.X[:, self.kept])
        self.R = np.zeros(Z.shape)
        for i, j in zip(*np.nonzero(self.Y), strict=True):
            self.R[i, j] = Z[i, j] - np.nanmean(Z[self.y == self.y[i], j])
        self.S = self.R.T @ self.R / (self.Y.T.astype(int) @ self.Y)
        self.T = np.ones(len(self.kept))
        if self.target == "variance":
            self.T = np.where(np.diag(self.S) > 1e-20, np.diag(self.S), np.nanvar(Z, axis=0))
        self.weight = math.log(len(self.X)) + math.log(max(len(self.kept), 1)) / 2

    def bound(self):
        return -np.linalg.eigvalsh(self.S / np.sqrt(np.outer(self.T, self.T)))[0]

    def covariance(self, penalty):
        return self.S + np.diag(penalty * self.T)

    def blocks(self, penalty):
        sigma = self.covariance(penalty)
        return [(sigma[V][:, V], r[V], V) for V, r in zip(self.Y, self.R, strict=True) if V.any()]

    def log_likelihood(self, penalty):
        gaussian = sum(
            -(len(r) * math.log(2 * math.pi) + np.linalg.slogdet(A)[1] + r @ np.linalg.solve(A, r))
            / 2
            for A, r, _ in self.blocks(penalty)
        )
        return presence_log_likelihood(self.X, self.y) + gaussian

    def complexity(self, penalty):
        return sum(np.trace(np.linalg.inv(A)) for A, _, _ in self.blocks(penalty))

    def penalty_term(self, penalty):
        ridge = penalty * self.T
        return sum(ridge[V] @ np.diag(np.linalg.inv(A)) for A, _, V in self.blocks(penalty))

    def criterion(self, penalty):
        return -2 * self.log_likelihood(penalty) + self.weight * self.complexity(penalty)

    def slope(self, penalty):
        total = 0
        for A, r, V in self.blocks(penalty):
            P = np.linalg.inv(A)
            total += self.T[V] @ (np.diag(P) - (P @ r) ** 2 - self.weight * np.diag(P @ P))
        return total

    def best_penalty(self):
        if not self.kept:
            return 0.0
        lowest = max(self.bound() + 1e-9 * abs(self.bound()) + 1e-11, 0)
        grid = lowest + np.append(0, np.geomspace(1e-4, 1e5, 40))
        slopes = [self.slope(penalty) for penalty in grid]
        minima = [
            optimize.brentq(self.slope, grid[i], grid[i + 1], xtol=1e-14)
            for i in range(len(grid) - 1)
            if slopes[i] < 0 <= slopes[i + 1]
        ]
        return min([lowest, *minima], key=self.criterion)


def statistic(X, y, rule="pairwise", target="identity", penalty=None):
    kept = kept_features(X, y, rule)
    grouped, null = (
        model.log_likelihood(model.best_penalty() if penalty is None else penalty)
        for model in (Model(X, y, kept, target), Model(X, np.zeros(len(y)), kept, target))
    )
    return 2 * (grouped - null)


def all_assignments(y, strata=None, clusters=None):
    """Every labelling that the design allows, by trying every order of the clusters."""
    strata = np.zeros(len(y)) if strata is None else np.asarray(strata)
    clusters = np.arange(len(y)) if clusters is None else np.asarray(clusters)
    _, first, cluster_of = np.unique(clusters, return_index=True, return_inverse=True)
    labels, blocks = np.asarray(y)[first], strata[first]
    found = {
        tuple(labels[list(order)][cluster_of].tolist())
        for order in itertools.permutations(range(len(first)))
        if (blocks[list(order)] == blocks).all()
    }
    return [np.array(labelling) for labelling in sorted(found)]


def partition(labels):
    return frozenset(frozenset(np.flatnonzero(labels == k).tolist()) for k in set(labels))


def between(values, y):
    return sum((y == k).sum() * (values[y == k].mean() - values.mean()) ** 2 for k in set(y))


def within(values, strata):
    return values - np.array([values[strata == s].mean() for s in strata])


def standardized_between(values, y, strata):
    """The sum of squares for y after the strata, over the variance within them."""
    M = remover(len(y), indicators(strata))
    left, Q = np.sum((M @ values) ** 2), linalg.orth(M @ indicators(y), rcond=1e-8)
    return np.sum((Q.T @ values) ** 2) / left * round(np.trace(M)) if left > 1e-20 else 0.0


def magnitude_terms(x, y, strata):
    """Of the present logs: the sum of squares between groups and its df; the same in all."""
    M, groups = remover(len(y), indicators(strata)), indicators(y)
    n_contrasts = np.linalg.matrix_rank(M @ groups, 1e-8)
    efficiency = np.sum((M @ groups) ** 2 / groups.sum(axis=0)) / n_contrasts
    compared = np.array([x[i] > 0 and np.sum(x[strata == s] > 0) > 1 for i, s in enumerate(strata)])
    z, own = within(np.log(x[compared]), strata[compared]), y[compared]
    df = len(z) - len(set(strata[compared]))
    return between(z, own) / efficiency, len(set(own)) - 1, z @ z, df


def one_stratum(y, strata):
    return np.zeros(len(y)) if strata is None else np.asarray(strata)


def two_part(X, y, strata=None):
    strata, statistics = one_stratum(y, strata), []
    for x in X.T:
        explained, _, total, df = magnitude_terms(x, y, strata)
        of_logs = explained * df / total if total > 1e-20 else 0
        statistics.append(standardized_between(1.0 * (x > 0), y, strata) + of_logs)
    return np.array(statistics)


def adaptive_components(X, y, strata=None):
    Y, Z, strata = X > 0, logs_of(X), one_stratum(y, strata)
    terms = {j: magnitude_terms(x, y, strata) for j, x in enumerate(X.T)}
    terms = {j: of for j, of in terms.items() if of[2] > 1e-20}
    pooled = sum(of[2] for of in terms.values()) / sum(of[3] for of in terms.values())
    residuals, n_residuals, magnitudes = np.zeros(X.shape), np.zeros(len(y)), []
    for j, (explained, df_between, total, df) in terms.items():
        shrunk = (total + 4 * pooled) / (df + 4)
        residuals[Y[:, j], j] = within(Z[Y[:, j], j], strata[Y[:, j]]) / math.sqrt(shrunk)
        n_residuals += [Y[i, j] and Y[strata == s, j].sum() > 1 for i, s in enumerate(strata)]
        magnitudes.append((explained - df_between * total / df) / shrunk)
    level = residuals.sum(axis=1) / np.sqrt(np.maximum(n_residuals, 1))
    prevalences = [standardized_between(1.0 * column, y, strata) for column in Y.T]
    return {
        "richness": standardized_between(1.0 * Y.sum(axis=1), y, strata),
        "prevalence": sum(prevalences),
        "level": standardized_between(level, y, strata),
        "magnitude": sum(magnitudes),
        "peak": max(0, max(prevalences) - (len(set(y)) - 1), *magnitudes),
    }


def held_out_log_density(model, x, k, penalty):
    """Of a new sample ``x`` in group ``k``."""
    p, in_group = len(x), model.y == k
    share = np.mean((model.X[in_group] > 0).sum(axis=1) == (x > 0).sum()) if in_group.any() else 0
    total = math.log(share or 1 / ((in_group.sum() + 1) * (p + 1)))
    total -= math.log(math.comb(p, int((x > 0).sum())))
    V = x[model.kept] > 0
    if V.any():
        Z = logs_of(model.X[:, model.kept])
        means = [np.nanmean(z[in_group] if np.isfinite(z[in_group]).any() else z) for z in Z.T]
        normal = stats.multivariate_normal(np.array(means)[V], model.covariance(penalty)[V][:, V])
        total += normal.logpdf(np.log(x[model.kept][V]))
    return total


OMNIBUS_WEIGHTS = [14, 2, 0.5, 0.5, 0.25, 0.5, 1]


def omnibus_matrices(X):
    """R and T of the features that are not constant, and E and A of those whose logs vary."""
    Y, Z = X > 0, logs_of(X)
    varying = [j for j in range(X.shape[1]) if Y[:, j].sum() > 1 and np.nanvar(Z[:, j]) > 1e-20]
    df = Y[:, varying].sum(axis=0) - 1
    variances = np.nanvar(Z[:, varying], axis=0, ddof=1)
    shrunk = (df * variances + 4 * (df @ variances) / df.sum()) / (df + 4)
    E = np.nan_to_num((Z[:, varying] - np.nanmean(Z[:, varying], axis=0)) / np.sqrt(shrunk))
    midranks = stats.rankdata(Z[:, varying], axis=0, nan_policy="omit")
    A = np.abs(stats.norm.ppf(midranks / (df + 2)))
    A = np.nan_to_num(A - np.nanmean(A, axis=0))
    changing = X[:, np.ptp(X, axis=0) > 0]
    T = changing**0.25
    return stats.rankdata(changing, axis=0), T / np.sqrt(T.std(axis=0)), E, A, Y[:, varying]


def indicators(codes):
    return 1.0 * (np.asarray(codes)[:, None] == np.unique(codes))


def remover(n, *columns):
    fixed = np.column_stack([np.ones(n), *columns])
    return np.eye(n) - fixed @ np.linalg.pinv(fixed)


def averager(n, clusters):
    members = indicators(np.arange(n) if clusters is None else clusters).T
    return members / members.sum(axis=1, keepdims=True)


def unit_kernel(B):
    return B @ B.T / np.sum(B**2) if np.sum(B**2) > 1e-15 else np.zeros((len(B), len(B)))


def profile_kernel(R, T, M):
    return sum(unit_kernel(M @ (B - B.mean(axis=1, keepdims=True))) for B in (R, T))


def omnibus_components(X, y, strata=None, clusters=None, covariates=None, continuous=False):
    C = averager(len(X), clusters)
    R, T, E, A, present = omnibus_matrices(X)
    roots = np.sqrt(np.maximum(present.sum(axis=1), 1))
    summaries = [C @ s for s in ((X > 0).sum(axis=1), E.sum(axis=1) / roots, A.sum(axis=1) / roots)]
    R, T, E, A = (C @ B for B in (R, T, E, A))
    fixed = [C @ indicators(strata)] if strata is not None else []
    M = remover(len(C), *fixed, *([] if covariates is None else [C @ covariates]))
    rank = round(np.trace(M))
    Q = linalg.orth(M @ C @ (y[:, None] if continuous else indicators(y)), rcond=1e-8)

    def n_left(B):
        return np.count_nonzero(np.linalg.norm(M @ B, axis=0) > 1e-8)

    def whitened(K, n_columns):
        ridge = np.trace(K) / min(rank, n_columns) if K.any() else 1
        return K @ np.linalg.inv(K + ridge * np.eye(len(K)))

    def form(W):
        return np.trace(Q.T @ (W - np.diag(np.diag(W))) @ Q)

    def share(b):
        return np.sum((Q.T @ b) ** 2) / np.sum((M @ b) ** 2) if n_left(b[:, None]) else 0

    W = whitened(profile_kernel(R, T, M), n_left(R) + n_left(T) - 2)
    forms = [form(W), form(whitened(unit_kernel(M @ E), n_left(E)))]
    peak = max(map(share, np.hstack([R, E, A]).T))
    return rank * np.array([*forms, *map(share, [*summaries, np.diag(W)]), peak])


def omnibus_combination(rows):
    total = np.zeros(len(rows))
    for column, weight in zip(rows.T, OMNIBUS_WEIGHTS, strict=True):
        p = np.array([np.mean(column >= value - 1e-8) for value in column])
        second, top = np.sort(column)[-2:]
        if len(rows) > 4 and second - np.median(column) > 1e-8:
            scale = (second - np.median(column)) / math.log(len(rows) / 4)
            p[column.argmax()] *= math.exp(-min(max(0, (top - second) / scale - 1), 50))
        total += weight / p
    return total


def spread(X, y, clusters=None):
    """The share of the distances' variance between groups, and each group's mean distance."""
    C = averager(len(X), clusters)
    R, T, *_ = omnibus_matrices(X)
    values, vectors = np.linalg.eigh(profile_kernel(C @ R, C @ T, remover(len(C))))
    points, y = vectors * np.sqrt(np.maximum(values, 0)), np.round(C @ y)
    points /= np.sqrt(points.var(axis=0, ddof=1).sum())
    distances = np.empty(len(y))
    for k in set(y):
        own, n = points[y == k], np.sum(y == k)
        distances[y == k] = np.linalg.norm(own - own.mean(axis=0), axis=1) * math.sqrt(n / (n - 1))
    means = [distances[y == k].mean() for k in np.unique(y)]
    return between(distances, y) / (len(y) * distances.var()), means


def thinned(reads, kept):
    """The mean and the variance of log(1 + K), for K binomial."""
    moments = []
    for count, chance in np.broadcast(reads, kept):
        low, high = stats.binom.ppf([1e-12, 1 - 1e-12], count, chance)
        outcomes = np.arange(low, high + 1)
        chances, logs = stats.binom.pmf(outcomes, count, chance), np.log1p(outcomes)
        moments.append([mean := chances @ logs, chances @ (logs - mean) ** 2])
    return np.transpose(moments).reshape(2, *np.shape(reads))


def unit_model(y, strata=None, clusters=None, covariates=None, target_type="groups"):
    """The matrix that averages clusters, and for those the columns of y and of everything else."""
    members = indicators(np.arange(len(y)) if clusters is None else clusters).T
    average = members / members.sum(axis=1, keepdims=True)
    others = indicators(np.zeros(len(y)) if strata is None else strata)
    others = others if covariates is None else np.c_[others, covariates]
    predictors = np.c_[y] if target_type == "continuous" else indicators(y)[:, 1:]
    return average, average @ predictors, average @ others


def moderated(X, y, reads, **design):
    """Each part is a weighted regression of each feature, with clusters averaged."""
    average, predictors, others = unit_model(y, **design)
    if reads:
        kept = X.sum(axis=1).min() / X.sum(axis=1, keepdims=True)
        (L, V), P = thinned(X, kept), 1 - (1 - kept) ** X
        logs = L / np.where(P > 0, P, 1)
        noise = [V, P * (1 - P), V + L**2 - P * logs**2]
        shares = _thinning_shares(average @ kept[:, 0], predictors, others)
    else:
        L, P = np.log1p(X / np.median(np.where(X > 0, X, np.inf).min(axis=1))), 1.0 * (X > 0)
        logs, noise = np.log(np.where(X > 0, X, 1)), np.zeros((3, *X.shape))
        shares = np.zeros(3)
    held, everyone = (average > 0) @ P, np.ones((len(average), X.shape[1]))
    magnitudes = (average > 0) @ (P * logs) / np.where(held > 0, held, 1)
    parts = [
        (average @ L, everyone, L.mean(axis=0)),
        (average @ P, everyone, P.mean(axis=0)),
        (magnitudes, np.minimum(held, 1), (P * logs).sum(axis=0) / P.sum(axis=0).clip(1e-300)),
    ]
    share_left = 1 - np.linalg.matrix_rank(others) / len(others)
    statistic = np.zeros(X.shape[1])
    for (values, weights, means), variances, least, share in zip(
        parts, noise, LEAST_SHARES, shares, strict=True
    ):
        added = share_left * (average**2 @ variances).sum(axis=0)
        total, df = _weighted_residuals(values, weights, others)
        within = _weighted_residuals(values, weights, np.c_[others, predictors])[0]
        varies = total > 1e-9 * (weights * values**2).sum(axis=0)
        prior = _binned_medians(means.round(9), (total + least * added) / df.clip(1e-300), varies)
        factor = df - np.minimum(predictors.shape[1], df) / 2 + 4
        statistic += (
            varies * factor * np.log1p((total - within) / (within + share * added + 4 * prior))
        )
    return statistic


LEAST_SHARES = np.array([0.1, 0.1, 1])


def _thinning_shares(kept, predictors, others):
    net = linalg.orth(np.c_[others, predictors]), linalg.orth(others)
    hat, of_others = (basis @ basis.T for basis in net)
    left = kept - of_others @ kept
    shares = LEAST_SHARES + (0.5 - LEAST_SHARES).clip(0) * (left @ hat @ left) / (left @ left)
    mean = kept.mean()
    ratio = max(np.average(kept, weights=np.diag(hat - of_others)) / mean, 1)
    return (ratio * (mean + shares * (1 - mean)) - mean) / (1 - mean)


def _weighted_residuals(values, weights, columns):
    """Each feature's sum of squares, and its degrees of freedom times its mean weight."""
    found = np.zeros((2, values.shape[1]))
    for j in np.flatnonzero(weights.any(axis=0)):
        own = weights[:, j] > 0
        roots = np.sqrt(weights[own, j])
        A, b = columns[own] * roots[:, None], values[own, j] * roots
        fit, _, rank, _ = np.linalg.lstsq(A, b, rcond=1e-9)
        found[:, j] = np.square(b - A @ fit).sum(), (own.sum() - rank) * weights[own, j].mean()
    return found


def _binned_medians(means, variances, varies):
    ordered, n_bins = np.sort(means[varies]), min(max(varies.sum() // 50, 1), 10)
    edges = [ordered[-(-len(ordered) * k // n_bins) - 1] for k in range(1, n_bins)]
    bins = (means[:, None] > np.array([e for e in edges if e < ordered[-1]])).sum(axis=1)
    return np.array([np.median(variances[varies & (bins == k)]) for k in bins])
