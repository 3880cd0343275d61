import os

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import real_studies
from benchmarks.features import discoveries
from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian, feature_tests

from .input.entry_points import with_causes

pytestmark = [
    pytest.mark.slow,
    pytest.mark.allows("depth", "blind spot", "untestable"),
]
NAMES = ["glass", "metabolomics_dom", "microbiome_biocrust", "microbiome_produce"]
NAMES += ["mirna_blastocyst", "veg_neon_santarita", "veg_portal"]


def read(folder, name):
    X = pd.read_csv(folder / f"{name}.csv", index_col="sample")
    return X, X.pop("group"), X.pop("block") if "block" in X else None


@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.allows("missed effect")
def test_likelihood_ratio_runs(data_folder, name, rule):
    selector = PenaltySelector(SemicontinuousGaussian(feature_filter=rule))
    test = PermutationMANOVA(selector, n_permutations=4, random_state=0).fit(
        *read(data_folder, name)
    )
    grouped, null = test.estimator_.best_estimator_, test.null_estimator_.best_estimator_
    assert np.isfinite(test.null_distribution_).all()
    assert test.statistic_ == pytest.approx(2 * (grouped.log_likelihood_ - null.log_likelihood_))


@pytest.mark.parametrize("name", ["microbiome_biocrust", "microbiome_produce"])
def test_adaptive_finds_the_plain_differences(data_folder, name):
    test = PermutationMANOVA(statistic="adaptive", random_state=0)
    assert test.test(*read(data_folder, name)).pvalue <= 0.01


@pytest.mark.skipif("SEMIMANOVA_LATER" not in os.environ, reason="set SEMIMANOVA_LATER")
def test_changes_in_maize_soil_are_found_or_said_to_be_missed():
    """The noise of the common factor can swamp the ranks' pooled null distribution."""
    n_missed = 0
    for seed in range(36):
        rng = np.random.default_rng(seed)
        X, y, _, is_changed = discoveries.draw_planted("micro_maize_soil", "mixed", rng)
        X, options = real_studies.rarefied(X, rng), {"compositional": True, "random_state": 0}
        found, causes = with_causes(feature_tests, X, y, statistic="omnibus", **options)
        if np.mean(found["qvalue"][is_changed] <= 0.05) <= 0.3:
            n_missed += 1
            remedy = causes["missed effect"].rpartition('statistic="')[2].partition('"')[0]
            found = with_causes(feature_tests, X, y, statistic=remedy, **options)[0]
        assert np.mean(found["qvalue"][is_changed] <= 0.05) > 0.3
    assert n_missed
