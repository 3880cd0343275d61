import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import normalize

from semimanova import PermutationMANOVA
from semimanova.datasets import load_biocrust, make_semicontinuous


@pytest.mark.parametrize("rho", [0.4, -0.2])
def test_the_papers_design(rho):
    X, y = make_semicontinuous((9000,) * 3, 4, rho=rho, c1=2, c2=0.3, random_state=0)
    for k, (mean, zeros) in enumerate([(0, 0.2), (1, 0.35), (2, 0.5)]):
        logs = np.ma.log(X[y == k])
        assert_allclose(logs.mask.mean(axis=0), zeros, atol=0.02)
        assert_allclose(logs.mean(axis=0), mean, atol=0.06)
        assert_allclose(np.ma.cov(logs.T), rho + (1 - rho) * np.eye(4), atol=0.08)


@pytest.mark.parametrize("zeros", [[0.1, 0.6], [0, 0.3, 0.7], [[0, 0.2, 0.4], [0.5, 0.1, 0.3]]])
def test_given_parameters(zeros):
    means, covariance = [[0, 1, 2], [3, 2, 1]], [[1, 0.5, 0], [0.5, 2, -0.5], [0, -0.5, 1]]
    X, y = make_semicontinuous(
        (20000, 30000), means=means, covariance=covariance, zero_probability=zeros, random_state=0
    )
    expected = np.broadcast_to(np.c_[zeros] if np.shape(zeros) == (2,) else zeros, (2, 3))
    for k in (0, 1):
        logs = np.ma.log(X[y == k])
        assert_allclose((X[y == k] == 0).mean(axis=0), expected[k], atol=0.02)
        assert_allclose(logs.mean(axis=0), means[k], atol=0.06)
        assert_allclose(np.ma.cov(logs.T), covariance, atol=0.1)


@pytest.mark.parametrize(
    "bad",
    [
        {"group_sizes": (0, 3)},
        {"group_sizes": (2.5, 3)},
        {"n_features": 0},
        {"zero_probability": 1.5},
        {"zero_probability": [0.1, 0.2, 0.3]},
        {"zero_probability": [0.1, 0.2], "n_features": 2},
        {"c2": 0.9},
        {"c1": np.nan},
        {"rho": -0.5},
        {"rho": 0.5, "covariance": np.eye(2)},
        {"means": np.zeros((3, 4))},
        {"covariance": [[1, 2], [2, 1]]},
        {"covariance": [[1, 0], [0.5, 1]]},
    ],
    ids=str,
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_semicontinuous(**bad)


@pytest.mark.allows("depth")
def test_biocrust():
    data, frame = load_biocrust(), load_biocrust(as_frame=True)
    assert data.data.shape == (19, 466)
    assert frame.data.loc["9hr_latemid", "rplo 2 (Firmicutes)"] == 4843
    assert (frame.strata + "_" + frame.target).tolist() == frame.data.index.tolist()
    assert set(data.target) == set(data.target_names)
    assert np.array_equal(load_biocrust(return_X_y=True)[0], frame.data)
    assert all(credit in data.DESCR for credit in ["Swenson", "Morton", "Redistribution"])

    test = PermutationMANOVA(statistic="adaptive", random_state=0)
    assert test.test(normalize(data.data, "l1"), data.target, data.strata).pvalue <= 0.01
