import tracemalloc

import numpy as np
import pytest

from semimanova import PermutationMANOVA, SemicontinuousGaussian
from semimanova._model import feature_filter

from .. import transcription as plain
from ..tables import table


@pytest.mark.allows("untestable")
@pytest.mark.parametrize("pairs_at_once", [2**23, 50])
@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.slow
@pytest.mark.allows("blind spot")
def test_equals_dropping_one_feature_at_a_time(rule, pairs_at_once, monkeypatch):
    monkeypatch.setattr(feature_filter, "_PAIRS_AT_ONCE", pairs_at_once)
    for seed in range(30):
        X, y = table((3, 3 + seed % 4), 40, 0.5 + seed % 3 / 10, seed=seed)
        X = np.ceil(X) if seed % 2 else X
        support = SemicontinuousGaussian(feature_filter=rule).fit(X, y).support_
        assert np.flatnonzero(support).tolist() == plain.kept_features(X, y, rule)


@pytest.mark.allows("blind spot")
def test_rounding_noise_is_not_variation():
    X, y = table((2, 2), 3, 0)
    X[:, 0] = [0.3, 0.1 + 0.2, 0.3, 0.3]
    X[:, 1] = 1e300 * X[:, 0]
    assert SemicontinuousGaussian().fit(X, y).support_.tolist() == [False, False, True]


@pytest.mark.parametrize(("p", "zeros"), [(5001, 0), (30_000, 0.05), (20_000, 0.4)])
def test_too_many_features_are_refused_before_a_square_matrix_is_made(p, zeros):
    X, y = table((8, 8), p, zeros)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r'limit of 5,000.*statistic="adaptive"'):
        PermutationMANOVA().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 2
