import numpy as np
import pandas as pd
import pytest

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian

pytestmark = pytest.mark.filterwarnings(
    "ignore:Most features", "ignore:No feature", "ignore:Depth differs"
)
NAMES = ["glass", "metabolomics_dom", "microbiome_biocrust", "microbiome_produce"]
NAMES += ["mirna_blastocyst", "veg_neon_santarita", "veg_portal"]


def read(folder, name):
    X = pd.read_csv(folder / f"{name}.csv", index_col="sample")
    return X, X.pop("group"), X.pop("block") if "block" in X else None


@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("name", NAMES)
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
