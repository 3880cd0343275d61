"""Running a check on generated studies, and planting effects in them."""

import os
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, example, given, seed, settings

from semimanova.testing import semicontinuous_studies
from semimanova.testing._studies import _build_study, _Plan

from .methods import LEVEL, METHODS

# SEMIMANOVA_EXAMPLES=100 runs every check on a hundred times as many studies.
SCALE = int(os.environ.get("SEMIMANOVA_EXAMPLES", 1))
SHRINKS = SCALE == 1
FOLD = 30
# Few examples would seldom hold this, where group sizes differ between relabellings.
UNEQUAL_CLUSTERS = {"min_groups": 3, "clusters": True, "strata": False, "covariates": False}
each_method = pytest.mark.parametrize("name", METHODS)


def fixed_study(method, group_sizes, cluster_sizes=None):
    """Of a shape that a check needs, and that a few random studies would seldom have."""
    designs = method.designs
    plan = _Plan(
        group_sizes=group_sizes[: designs.get("max_groups")],
        n_features=10 if method.is_slow else 30,
        strata=None,
        cluster_sizes=cluster_sizes,
        n_covariates=0,
        jitter=0.0 if "target_type" in designs else None,
        n_visits=2 if "over_time" in designs else None,
        gaps=set(),
        noise=0.5,
        design_effect=1.0,
        zero_share=0.2,
        zeros_are_low=True,
        has_fractions=True,
        is_shuffled=False,
        seed=0,
    )
    return _build_study(plan)


def on_studies(check, name, n_examples, *, shrinks=True, also=None, **limits):
    """Call ``check(method, X, y, design)``. Each check and method gets other studies.

    ``also`` holds the sizes of a fixed study, which is tried first.
    """
    method = METHODS[name]
    is_compositional = method.options.get("compositional", False)
    sizes = {"min_features": 30, "max_features": 40, "max_group_size": 10}
    if method.is_slow:
        sizes = {"min_features": 10, "max_features": 12, "max_groups": 3, "max_group_size": 6}
    limits = sizes | limits | method.designs
    kinds = [limits]
    if n_examples > 1 and limits.get("max_groups") != 2:
        kinds.append(limits | UNEQUAL_CLUSTERS)
    for kind in kinds:

        @seed(zlib.crc32(f"{check.__name__} {name} {kind}".encode()))
        @settings(
            max_examples=SCALE * max(n_examples // len(kinds) // (1 + 3 * method.is_slow), 1),
            phases=[Phase.explicit, Phase.generate, *[Phase.shrink] * (shrinks and SHRINKS)],
            suppress_health_check=list(HealthCheck),
            report_multiple_bugs=False,
        )
        @given(semicontinuous_studies(**kind))
        def run(study):
            X = study[0]
            assume(X.max() > 1)  # the simplest table holds only ones, and would waste an example
            assume(not is_compositional or np.count_nonzero((X > 0).sum(axis=0) > 1) >= 20)
            check(method, *(without_trend(*study) if "y" in method.options else study))

        if also is not None and kind is limits:
            run = example(fixed_study(method, *also))(run)
        run()


def without_trend(X, y, design):
    """The strategy lets time act on the table, which is no null for a test of any change."""
    logs, time = np.ma.log(X), design["time"]
    means = np.ma.array([logs[time == visit].mean(axis=0) for visit in range(time.max() + 1)])
    noise = (
        np.random.default_rng(0).normal(0, 0.3, means.shape) / np.sqrt(np.bincount(time))[:, None]
    )
    return X / np.exp(means.filled(0) + noise)[time], y, design


def units_of(design, n):
    return design.get("clusters", design.get("subjects", np.arange(n)))


def take(rows, X, y, design):
    return X[rows], y[rows], {name: values[rows] for name, values in design.items()}


def dose_of(method, y, design):
    """1 for the samples that get the effect. Along a gradient, 1 is two standard deviations."""
    dose = (y - y.min()) / (2 * y.std()) if "target_type" in method.designs else y == y.max()
    if "time" not in design:
        return 1.0 * dose
    return 1.0 * (design["time"] > 0) * ("y" in method.options or dose)


def planted(method, X, y, design):
    """A thirtyfold rise in the first tenth of the features, and a mask of them.

    The test of spread is not meant to see a shift, so it gets a scatter of that size in all.
    """
    dose, is_changed = dose_of(method, y, design), np.arange(X.shape[1]) < X.shape[1] // 10
    signs = is_changed
    if method.entry_point.__name__ == "spread_test":
        signs = np.random.default_rng(0).choice([-1, 1], X.shape)[units_of(design, len(y))]
    return X * float(FOLD) ** (dose[:, None] * signs), is_changed


def with_steady_taxon(X):
    """The last feature becomes steady and abundant, which keeps the shares like the amounts.

    That would also make all depths alike, so each sample gets a depth of its own.
    """
    depths = np.random.default_rng(0).uniform(1, 5, (len(X), 1))
    return np.c_[X[:, :-1], np.full(len(X), 10 * X.sum(axis=1).max())] * depths


def evidence(report, is_changed):
    """The level at which the overall test rejects and half of the changed features are found."""
    if report.is_broken:
        return 0
    levels = [] if report.overall is None else [report.overall]
    if report.features is not None:
        qvalues = np.sort(report.features["qvalue"][is_changed])
        levels.append(qvalues[(len(qvalues) - 1) // 2])
    return max(levels)


def is_found(report, is_changed):
    return evidence(report, is_changed) <= LEVEL
