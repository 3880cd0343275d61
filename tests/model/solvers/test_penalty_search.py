import numpy as np
import pytest

from semimanova._model.solvers.penalty_search import search_interval
from semimanova._model.solvers.tridiagonal_models import Spectra


def diagonal_spectra(eigenvalues, squared_residuals):
    n_models, length = eigenvalues.shape
    ones = np.ones(eigenvalues.size)
    return Spectra(
        eigenvalues.ravel(),
        0 * ones,
        ones,
        squared_residuals.ravel(),
        ones,
        np.full(n_models, length),
        np.zeros(n_models),
    )


@pytest.mark.parametrize("weight", [0.0, 0.05, 4.0])
def test_finds_the_lowest_of_several_minima(weight):
    rng = np.random.default_rng(0)
    eigenvalues = np.exp(rng.uniform(-4, 9, (400, 4)))
    residuals = eigenvalues * np.exp(rng.normal(0, 2.5, eigenvalues.shape))
    spectra = diagonal_spectra(eigenvalues, residuals)
    weights, lower = np.full(400, weight), np.zeros(400)
    found = search_interval(spectra, weights, lower, np.inf)

    def criterion(penalties):
        x = eigenvalues + penalties[..., None]
        return (np.log(x) + (residuals + weight) / x).sum(axis=-1)

    dense = criterion(np.append(0, np.geomspace(1e-5, 1e8, 3000))[:, None])
    steps = np.sign(np.diff(dense, axis=0, prepend=np.inf))
    assert ((np.diff(steps, axis=0) > 0).sum(axis=0) > 1).sum() > 20
    assert (criterion(found) <= dense.min(axis=0) + 1e-12).all()

    alone = [
        search_interval(spectra.select([k]), weights[:1], lower[:1], np.inf) for k in range(20)
    ]
    assert np.concatenate(alone).tolist() == found[:20].tolist()
