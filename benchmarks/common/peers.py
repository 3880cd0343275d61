"""These are the tests that ours is compared with, written plainly."""

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.spatial.distance import pdist, squareform

from semimanova._permutation.design import Design

N_PERMUTATIONS = 999


def bray_curtis(X):
    return np.nan_to_num(pdist(X, "braycurtis"))  # two empty samples are at distance 0


def jaccard(X):
    return pdist(X > 0, "jaccard")


def aitchison(X):
    logs = np.log(X + X[X > 0].min() / 2)
    return pdist(logs - logs.mean(axis=1, keepdims=True))


DISTANCES = {"bray_curtis": bray_curtis, "jaccard": jaccard, "aitchison": aitchison}


def labellings(y, rng, n_permutations=N_PERMUTATIONS):
    """Return the observed labels, then others. A small design gets every partition, as ours do."""
    seed = int(rng.integers(2**63))
    others = Design(y).relabellings(n_permutations, seed, n_permutations)
    return np.vstack([y, *others])


def gower(distances):
    squares = -0.5 * squareform(distances) ** 2
    squares -= squares.mean(axis=0)
    return squares - squares.mean(axis=1, keepdims=True)


def between_groups(kernel, rows):
    members = [1.0 * (rows == group) for group in range(rows.max() + 1)]
    return sum(((member @ kernel) * member).sum(axis=1) / member[0].sum() for member in members)


def pvalues(statistics):
    """Return the p-value of each labelling among all of them."""
    slack = 1e-9 * np.abs(statistics).max()
    n_smaller = np.searchsorted(np.sort(statistics), statistics - slack)
    return 1 - n_smaller / len(statistics)


def permanova(distances, rows):
    """The pseudo-F rises with the sum of squares between groups, as the total is fixed."""
    return pvalues(between_groups(gower(distances), rows))


def four_permanovas(X, y, rng):
    """Test on three distances, and then test the smallest of their p-values, as MiRKAT does."""
    rows = labellings(y, rng)
    found = {name: permanova(distance(X), rows) for name, distance in DISTANCES.items()}
    smallest = np.min(list(found.values()), axis=0)
    found["smallest_of_three"] = pvalues(-smallest)
    return {name: of_rows[0] for name, of_rows in found.items()}


def marginal_f(kernel, y, covariates, orders):
    """Return the pseudo-F of y after the covariates, up to a constant, for each order of rows."""
    reduced = np.column_stack([np.ones(len(y)), covariates])
    bases = [linalg.orth(columns)[orders] for columns in (reduced, np.c_[reduced, y])]
    without, whole = (((kernel @ basis) * basis).sum(axis=(1, 2)) for basis in bases)
    return (whole - without) / (np.trace(kernel) - whole)


def marginal_permanova(distances, y, covariates, rng):
    """Whole samples are permuted against y and the covariates together."""
    orders = np.tile(np.arange(len(y)), (N_PERMUTATIONS + 1, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    return pvalues(marginal_f(gower(distances), y, covariates, orders))[0]


def two_marginal_permanovas(X, y, covariates, rng):
    names = ("bray_curtis", "aitchison")
    return {name: marginal_permanova(DISTANCES[name](X), y, covariates, rng) for name in names}


def gaussian_mmd(X, y, rng):
    """Test the unbiased estimate, with the median distance as the bandwidth."""
    squares = pdist(X, "sqeuclidean")
    kernel = squareform(np.exp(-squares / np.median(squares)))
    new = 1.0 * labellings(y, rng)
    old = 1 - new
    m = np.sum(y == 0)
    n = np.sum(y == 1)
    pairs = [(old, old, m * (m - 1)), (new, new, n * (n - 1)), (old, new, -m * n / 2)]
    estimates = sum(((a @ kernel) * b).sum(axis=1) / count for a, b, count in pairs)
    return pvalues(estimates)[0]


def ks_bonferroni(reference, new):
    """Multiply SciPy's p-value for the feature at the largest distance by the number that vary."""
    X = np.vstack([reference, new])
    steps = np.r_[np.full(len(reference), -1 / len(reference)), np.full(len(new), 1 / len(new))]
    ends_of_ties = np.diff(np.sort(X, axis=0), axis=0, append=np.inf) > 0
    gaps = np.abs(steps[X.argsort(axis=0)].cumsum(axis=0))
    distances = (gaps * ends_of_ties).max(axis=0)
    worst = distances.argmax()
    pvalue = stats.ks_2samp(reference[:, worst], new[:, worst]).pvalue
    return min(1, pvalue * np.count_nonzero(np.ptp(X, axis=0)))


def wilcoxon(X, y):
    """Adjust each feature's rank-sum test by Benjamini and Hochberg's method."""
    found = stats.mannwhitneyu(X[y == 0], X[y == 1], method="asymptotic").pvalue
    return stats.false_discovery_control(np.nan_to_num(found, nan=1))  # a constant feature


def linda_method(X, y, are_reads):
    """Follow LinDA (Zhou et al. 2022), without its package's winsorizing and imputing.

    It makes t-tests of centred logs, less the mode of the coefficients, and adjusts them by
    Benjamini and Hochberg's method.
    """
    pseudocount = 0.5 if are_reads else X[X > 0].min() / 2
    logs = np.log(X + pseudocount)
    logs -= logs.mean(axis=1, keepdims=True)
    means = np.array([logs[y == k].mean(axis=0) for k in (0, 1)])
    differences = means[1] - means[0]
    df = len(y) - 2
    variances = np.square(logs - means[y]).sum(axis=0) / df
    errors = np.sqrt(variances * np.sum(1 / np.bincount(y)))
    grid = np.linspace(*np.quantile(differences, [0.05, 0.95]), 200)
    spread = min(differences.std(), stats.iqr(differences) / 1.34)
    bandwidth = 0.9 * spread / differences.std() / len(differences) ** 0.2
    density = stats.gaussian_kde(differences, bandwidth)
    mode = grid[density(grid).argmax()]
    t = (differences - mode) / errors
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(t), df))


def limma_method(X, y):
    """Run the moderated t-test of limma (Smyth 2004) on log(x + c), with Benjamini and Hochberg.

    c is the median of the samples' smallest present values. The prior has no trend.
    """
    smallest = np.where(X > 0, X, np.inf).min(axis=1)
    logs = np.log(X + np.median(smallest))
    df = len(y) - 2
    means = np.array([logs[y == k].mean(axis=0) for k in (0, 1)])
    variances = np.square(logs - means[y]).sum(axis=0) / df
    prior, prior_df = variance_prior(variances, df)
    moderated = (prior_df * prior + df * variances) / (prior_df + df)
    t = (means[1] - means[0]) / np.sqrt(moderated * np.sum(1 / np.bincount(y)))
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(t), df + prior_df))


def variance_prior(variances, df):
    """Find the scaled inverse chi-square whose logs have the variances' own mean and spread."""
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances)))
    logs += np.log(df / 2) - special.digamma(df / 2)
    excess = max(logs.var(ddof=1) - special.polygamma(1, df / 2), 1e-5)
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e6)
    scale = np.exp(logs.mean() + special.digamma(half) - np.log(half))
    return scale, 2 * half


def interaction_permanova(distances, groups, subjects, visits, rng):
    """Test the pseudo-F of group × visit after subject and visit, with whole subjects relabelled.

    ``groups`` has one label for each subject. The residual sum of squares is what the term leaves
    of a fixed total, so the term's own sum of squares orders the labellings as F does.
    """
    at_visit = 1.0 * (visits[:, None] == np.unique(visits))
    fixed = linalg.orth(np.c_[subjects[:, None] == np.unique(subjects), at_visit])
    labels = labellings(groups, rng, 199)[:, subjects]
    members = labels[..., None] == np.arange(1, groups.max() + 1)
    columns = (members[..., None] * at_visit[:, None, 1:]).reshape(*members.shape[:2], -1)
    columns -= fixed @ (fixed.T @ columns)
    across = columns.transpose(0, 2, 1)
    inverse = np.linalg.pinv(across @ columns, 1e-9, hermitian=True)
    explained = inverse @ (across @ gower(distances) @ columns)
    return pvalues(np.einsum("bkk->b", explained))[0]
