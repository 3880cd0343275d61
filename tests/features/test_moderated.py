"""The moderated statistic, and reads of uneven depth."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from semimanova import feature_tests
from semimanova._features.moderated.depth import thin

from .. import transcription as plain
from ..cautions import warns
from ..input.entry_points import with_causes
from ..tables import counts, table
from ..validity.test_level import holds_level

ROWS = np.arange(24)
SUBJECTS = np.repeat(range(12), [1, 3, 2, 2] * 3)
# Each has y, and the design.
STUDIES = {
    "two groups": (ROWS // 10 > 0, {}),
    "four groups": (ROWS // 7, {}),
    "pairs": (ROWS % 2, {"strata": ROWS // 2}),
    "clusters": (SUBJECTS % 3, {"clusters": SUBJECTS}),
    "a covariate": (ROWS % 3, {"covariates": ROWS * 7 % 23}),
    "a gradient in strata": (np.sqrt(ROWS), {"strata": ROWS % 3, "target_type": "continuous"}),
    "a gradient in pairs": (np.sin(ROWS), {"strata": ROWS // 2, "target_type": "continuous"}),
    "all": (
        SUBJECTS % 2,
        {"strata": SUBJECTS // 5, "clusters": SUBJECTS, "covariates": np.cos(SUBJECTS)},
    ),
}
AMOUNTS = table([24], 130, 0.3)[0] * (np.arange(130) > 0)
READS = counts((12, 12), ratio=2, p=130, depth=400)[0]


def moderated(X, y, **options):
    options = {"n_permutations": 199, "random_state": 0, **options}
    return feature_tests(X, y, statistic="moderated", **options)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("reads", [False, True])
@pytest.mark.parametrize("name", STUDIES)
def test_equals_the_transcription(name, reads):
    (y, design), X = STUDIES[name], READS if reads else AMOUNTS
    found = moderated(sparse.csr_array(X), y, reads=reads, **design)["statistic"]
    assert_allclose(found, plain.moderated(X, y, reads, **design), 2e-3 if reads else 1e-9, 1e-9)


@pytest.mark.parametrize("kept", [1e-4, 0.02, 0.5, 0.99, 1])
def test_thinning_has_the_binomial_moments(kept):
    reads = np.unique(np.geomspace(1, 1e6, 80).round())
    found = thin(reads, np.zeros(len(reads), int), np.array([kept]))
    assert_allclose(found.log, plain.thinned(reads, kept)[0], rtol=1e-5, atol=1e-8)
    assert_allclose(found.log_variance, plain.thinned(reads, kept)[1], rtol=0.01, atol=1e-8)
    assert_allclose(found.presence, stats.binom.sf(0, reads, kept), rtol=1e-9)


def test_four_samples_a_group():
    X, y = table((4, 4), 1000, 0.1, sd=0.5)
    X[y == 1, :30] *= 100
    found = moderated(X, y)
    assert np.mean(found["qvalue"][:30] <= 0.05) > 0.6
    assert np.count_nonzero(found["qvalue"][30:] <= 0.05) <= 3


@pytest.mark.parametrize("statistic", ["two_part", "moderated"])
def test_a_reference_changes_the_effects_alone(statistic):
    X, y = table((6, 7, 8), 20, 0.1)
    names, options = np.array(["a", "b", "c"])[y], {"statistic": statistic, "random_state": 0}
    usual, found = (feature_tests(X, names, reference=r, **options) for r in (None, "c"))
    assert_allclose(found["qvalue"], usual["qvalue"])
    for kind in ["magnitude_effect", *["log2_fold_change"] * (statistic == "moderated")]:
        assert_allclose(found[f"{kind}_a"], -usual[f"{kind}_c"])
        assert f"{kind}_c" not in found
    expected = usual["magnitude_effect_b"] - usual["magnitude_effect_c"]
    assert_allclose(found["magnitude_effect_b"], expected)


def test_logs_and_units_change_nothing():
    X, y = AMOUNTS, ROWS % 2
    expected = moderated(X, y)
    logs = np.log(X, out=np.zeros_like(X), where=X > 0)
    for found in moderated(1e6 * X, y), moderated(logs, y, log_transform=False):
        for column in ("statistic", "log2_fold_change_1", "log2_fold_change_se_1", "ci_low_1"):
            assert_allclose(found[column], expected[column], atol=1e-8)
    assert "taken as natural logs" in found.notes[0]


def steady_reads(sizes, depths, seed, bloom=1):
    """Of one community that varies little, so that the counting noise is most of the noise."""
    shares, y = table(sizes, 300, 0, sd=0.1, seed=seed)
    shares = shares**2
    shares[np.ix_(y == 1, shares.sum(axis=0).argsort()[-3:])] *= bloom
    rng = np.random.default_rng(seed)
    return rng.multinomial(rng.poisson(np.take(depths, y)), shares / shares.sum(axis=1)[:, None]), y


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
def test_a_small_shallow_group_gives_no_findings():
    tables = (steady_reads((4, 12), (3000, 9000), seed) for seed in range(30))
    assert holds_level([moderated(X, y, reads=True)["qvalue"].min() for X, y in tables])


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
def test_features_that_are_nearly_always_present_stay_out_of_a_bloom():
    tables = (steady_reads((20, 20), (10_000, 10_000), seed, bloom=3) for seed in range(5))
    found = [moderated(X, y, reads=True, compositional=True)["qvalue"] for X, y in tables]
    assert 3 <= np.mean(np.sum(np.array(found) <= 0.05, axis=1)) < 5


def test_small_counts_that_were_removed_get_a_caution():
    X, y = counts((20, 20), ratio=2, p=400)
    X[:, 0] *= 1 + 30 * y
    assert "depth" not in with_causes(moderated, X, y, reads=True)[1]
    assert "counts under 5" in with_causes(moderated, X * (X >= 5), y, reads=True)[1]["depth"]


@pytest.mark.parametrize("compositional", [False, True])
def test_uneven_depth_gives_no_findings_and_no_caution(compositional):
    smallest, causes = [], set()
    for seed in range(40):
        X, y = counts((8, 16), ratio=3, seed=seed)
        found, warned = with_causes(moderated, X, y, reads=True, compositional=compositional)
        smallest.append(found["qvalue"].min())
        causes |= warned.keys() - {"shallow samples"}
    assert holds_level(smallest)
    assert "depth" not in causes
    assert abs(np.mean(found["presence_effect_1"])) < 0.02
    assert np.mean(with_causes(moderated, X, y)[0]["qvalue"] <= 0.05) > 0.3


@pytest.mark.parametrize("reads", [False, True])
def test_a_bloom_is_one_finding_with_its_own_fold_change(reads):
    shares, y = table((15, 15), 100, 0, sd=0.3)
    shares[:, 0] *= 20 * 8.0**y / shares[:, 0].mean()
    shares /= shares.sum(axis=1, keepdims=True)
    X = np.random.default_rng(0).multinomial(20_000, shares) if reads else shares
    found = moderated(X, y, reads=reads, compositional=True)
    assert np.flatnonzero(found["qvalue"] <= 0.01).tolist() == [0]
    assert found["log2_fold_change_1"][0] == pytest.approx(3, abs=0.4)
    assert abs(np.median(found["log2_fold_change_1"][1:])) < 0.1
    assert "composition" in with_causes(moderated, X, y, reads=reads)[1]


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (READS / 7, {}, "reads=True needs whole numbers.*leave out reads=True"),
        (READS * (ROWS > 0)[:, None], {}, "Samples 0 have fewer than 1 reads"),
        (READS, {"statistic": "omnibus"}, 'reads=True needs statistic="moderated"'),
        (READS, {"log_transform": False}, "raw counts"),
        (READS, {"reads": "yes"}, "reads must be True or False"),
        (READS, {"reference": 2}, r"reference must be None or one of the groups \(0, 1\)"),
        (READS, {"reference": 0, "target_type": "continuous"}, "no reference"),
    ],
)
@pytest.mark.allows("empty samples")
def test_bad_input(X, options, message):
    y = np.sqrt(ROWS) if "target_type" in options else ROWS % 2
    with pytest.raises(ValueError, match=message):
        feature_tests(X, y, **{"statistic": "moderated", "reads": True, **options})


def test_depth_that_the_totals_hide_still_gets_its_caution():
    X, y = counts((10, 10), ratio=3)
    per_million = (1e6 * X / X.sum(axis=1, keepdims=True)).round()
    assert "depth" in with_causes(moderated, per_million, y, reads=True)[1]


def test_a_very_shallow_sample_gets_advice():
    X, y = counts((10, 10), depth=5000)
    X[3] //= 20
    with warns("shallow samples", naming=r" 3\b.*X\[keep\]"):
        moderated(X, y, reads=True)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("options", [{}, {"compositional": True}, {"reads": True}], ids=str)
@pytest.mark.parametrize(
    "X", [READS > 0, np.ones((24, 30)), READS + 1, READS * 10**5], ids=range(4)
)
def test_awkward_tables_give_finite_results(X, options):
    found = pd.DataFrame(moderated(X, ROWS % 2, **options))
    assert np.isfinite(found.filter(regex="statistic|value|fold_change")).all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
def test_memory_follows_neither_the_dense_table_nor_the_permutations():
    X = (9 * sparse.random(4000, 20_000, 0.002, random_state=np.random.default_rng(0))).ceil()
    peaks = []
    for n_permutations in (250, 750):
        tracemalloc.start()
        moderated(
            X, np.arange(4000) % 2, reads=True, compositional=True, n_permutations=n_permutations
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0] < 8 * 4000 * 20_000 / 2
