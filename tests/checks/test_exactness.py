"""Every allowed labelling is run as the observed one, and each p-value is a share of those runs."""

from itertools import product
from math import factorial, prod
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume
from numpy.testing import assert_allclose

from semimanova._features.experiments import interaction
from semimanova._permutation.combination import combine_with_weights

from .. import transcription as plain
from .studies import each_method, on_studies, take, units_of

pytestmark = pytest.mark.slow

# With covariates the relabellings are drawn from a model, and the p-value is not exact.
SMALL = {"min_group_size": 1, "max_group_size": 3, "max_groups": 3, "covariates": False}
FEWEST_RUNS, MOST_RUNS = 6, 15


def other_studies(method, X, y, design):
    """The study under each labelling. Those that only trade the groups' names count once."""
    units = np.unique(units_of(design, len(y)), return_inverse=True)[1]
    if "y" in method.options:  # without groups, a relabelling swaps a subject's two visits
        assume(design["time"].max() == 1 and 2 ** units.max() <= MOST_RUNS)
        swaps = product([0, 1], repeat=units.max() + 1)
        return [(y, design | {"time": design["time"] ^ np.array(s)[units]}) for s in swaps]
    strata = design.get("strata", 0 * units)
    if method.entry_point.__name__ in ("pairwise_tests", "contrast_tests"):
        # A group between the two stays as it is.
        strata = np.where((y == 0) | (y == y.max()), strata, -1)
    first = np.unique(units, return_index=True)[1]
    cells = (np.unique(y[first][strata[first] == s], return_counts=True)[1] for s in set(strata))
    assume(
        prod(factorial(sum(c)) // prod(map(factorial, c)) for c in cells) <= 6 * MOST_RUNS
        and len(first) < 8
    )
    labellings = plain.all_assignments(y, strata, units)
    if method.entry_point.__name__ == "assert_no_drift" and 2 * y[first].sum() == len(first):
        # Batches of one size are compared given that the first unit is in the reference.
        labellings = [row for row in labellings if row[0] == 0]
    is_gradient = "target_type" in method.designs
    distinct = {tuple(row) if is_gradient else plain.partition(row): row for row in labellings}
    assume(FEWEST_RUNS <= len(distinct) <= MOST_RUNS)
    return [(labels, design) for labels in distinct.values()]


def check_exactness(method, X, y, design):
    X, y, design = take(np.argsort(units_of(design, len(y)), kind="stable"), X, y, design)
    is_assertion = method.entry_point.__name__.startswith("assert")
    options = {"n_permutations": 999} | ({"alpha": 0.5} if is_assertion else {})
    reports = [method.run(X, *study, **options) for study in other_studies(method, X, y, design)]
    if is_assertion:  # these show a p-value alone, to four digits
        pvalues = np.array([report.overall for report in reports])
        assert_allclose(pvalues, np.mean(pvalues <= pvalues[:, None] + 1e-3, axis=1), atol=1e-3)
        return
    # The observed labels decide whether the majority become the controls. Such a run has another
    # statistic than the others. Its cause is shared with runs that only warn, and those are exact.
    notes = [note for report in reports for note in report.result.notes]
    assume(not any("relative to the majority" in note for note in notes))
    statistics, pvalues = (np.array([report[k] for report in reports]) for k in (0, 1))

    def share_reaching(slack):
        return np.mean(statistics >= (statistics - slack * (1 + abs(statistics)))[:, None], axis=1)

    # Values that differ by rounding alone may or may not count as tied.
    assert (pvalues >= share_reaching(1e-12) - 1e-12).all()
    assert (pvalues <= share_reaching(1e-6) + 1e-12).all()
    if "adjusted_pvalue" in (reports[0].features or ()):
        check_adjusted_pvalues([report.features for report in reports])


def check_adjusted_pvalues(tables):
    runs = np.array([table["statistic"] for table in tables])
    for table, observed in zip(tables, runs, strict=True):
        bounds = []
        for slack in (1e-12, 1e-6):
            least = observed - slack * (1 + abs(observed))
            step = [
                np.mean(runs[:, t >= least].max(axis=1) >= t - slack * (1 + t)) for t in observed
            ]
            pooled = (runs[..., None] >= least).sum(axis=1).mean(axis=0)
            rates = pooled / (observed[:, None] >= observed - 1e-8).sum(axis=0)
            bounds.append(
                [
                    [np.max(step, where=observed >= t, initial=0) for t in least],
                    [np.min(rates, where=observed <= t + 1e-8, initial=1) for t in observed],
                ]
            )
        found = np.array([table["adjusted_pvalue"], table["qvalue"]])
        assert (np.min(bounds, axis=0) - 1e-9 <= found).all()
        assert (found <= np.max(bounds, axis=0) + 1e-9).all()


def check_shares_of_labellings(method, X, y, design):
    """The table is lowered as the observed labels say, so other labels would give another table.

    What must hold is that every allowed labelling of the one lowered table is counted once.
    """
    with mock.patch.object(interaction, "_permute", wraps=interaction._permute) as permute:
        try:
            report = method.run(X, y, design, n_permutations=999)
        except ValueError as error:
            assume("no replicates" not in str(error))
            raise
    statistics, study, _ = permute.call_args.args
    assume(study.units.n <= 10)
    units = study.units.to_samples(np.arange(study.units.n)).astype(int)
    labellings = np.array(plain.all_assignments(study.labels, study.strata, units))
    others = {plain.partition(row): row for row in labellings}
    del others[plain.partition(study.labels)]
    assume(others)
    runs = np.vstack([report.statistics[1:], statistics(np.array(list(others.values())))])
    overall = combine_with_weights(statistics.components(runs), 1e-8, interaction.COMPONENT_WEIGHTS)
    runs = np.c_[overall, runs]
    assert_allclose(report.pvalues, np.mean(runs >= report.statistics - 1e-8, axis=0))


@each_method
def test_exactness(name):
    if name.startswith("interaction"):
        limits = SMALL | {"min_group_size": 2, "max_groups": 2}
        on_studies(check_shares_of_labellings, name, 2, also=([2, 3],), **limits)
        return
    smallest = 2 if name.startswith("spread") else 1
    unequal_clusters = [smallest, smallest, 2], (1, 6)
    limits = SMALL | {"min_group_size": smallest}
    on_studies(check_exactness, name, 2, also=unequal_clusters, **limits)
