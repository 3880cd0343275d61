"""Whether further columns would improve the model of y: Rao's score test, from one fit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from .label_models import fit_gaussian, fit_logistic


def lack_of_fit(
    labels: NDArray,
    levels: NDArray | None,
    strata: NDArray,
    basis: NDArray,
    additions: Sequence[NDArray],
) -> NDArray:
    """A p-value for each set of columns of unit variance, when added to ``basis``.

    Each group is tested against the rest, with Bonferroni's correction if there are more than two.
    """
    if levels is None:
        _, chances, deflation = fit_logistic(labels, strata, basis)
        groups = np.arange(chances.shape[1] if chances.shape[1] > 2 else 1)
        errors = (labels == groups[:, None]) - chances.T[groups]
        variances = (chances * (1 - chances)).T[groups].clip(1e-12) / deflation
    else:
        _, residuals, variance = fit_gaussian(levels[labels], strata, basis)
        errors, variances = residuals[None], np.full((1, len(labels)), max(variance, 1e-12))
    found = [
        _score_tests(*of, strata, basis, additions) for of in zip(errors, variances, strict=True)
    ]
    return len(found) * np.min(found, axis=0)


def _score_tests(
    errors: NDArray,
    variances: NDArray,
    strata: NDArray,
    basis: NDArray,
    additions: Sequence[NDArray],
) -> list[float]:
    """A weighted regression of the errors on what the strata and ``basis`` leave of each set."""
    roots = np.sqrt(variances)
    entries = roots / np.sqrt(np.bincount(strata, variances))[strata]
    of_strata = sparse.csr_array((entries, (np.arange(len(strata)), strata)))

    def weighted(columns: NDArray) -> NDArray:
        columns = columns * roots[:, None]
        return columns - of_strata @ (of_strata.T @ columns)

    known, pvalues = linalg.orth(weighted(basis)), []
    for columns in map(weighted, additions):
        vectors, lengths, _ = np.linalg.svd(columns - known @ (known.T @ columns), False)
        new = vectors[:, lengths > 1e-4 * np.linalg.norm(roots)]
        statistic = np.square(errors / roots @ new).sum()
        pvalues.append(special.chdtrc(new.shape[1], statistic) if new.size else 1.0)
    return pvalues
