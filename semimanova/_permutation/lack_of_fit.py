"""Whether further columns would improve the model of y: Rao's score test, from one fit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from .label_models import fit_gaussian, fit_logistic

_SMALLEST_VARIANCE = 1e-12
# A direction this short, against a whole column, is one that the model already has.
_COLLINEAR = 1e-4


def lack_of_fit(
    labels: NDArray,
    levels: NDArray | None,
    strata: NDArray,
    basis: NDArray,
    additions: Sequence[NDArray],
) -> NDArray:
    """Compute a p-value for adding each set of columns to ``basis``, as (additions,).

    An addition is (units, columns), of unit variance. Each group is tested against the rest, with
    Bonferroni's correction if there are more than two.
    """
    if levels is not None:
        _, residuals, variance = fit_gaussian(levels[labels], strata, basis)
        variances = np.full(len(labels), max(variance, _SMALLEST_VARIANCE))
        return np.array(_score_tests(residuals, variances, strata, basis, additions))

    _, probabilities, deflation = fit_logistic(labels, strata, basis)
    n_groups = probabilities.shape[1]
    n_tests = n_groups if n_groups > 2 else 1
    pvalues = []
    for group in range(n_tests):
        probability = probabilities[:, group]
        residuals = (labels == group) - probability
        variances = (probability * (1 - probability)).clip(_SMALLEST_VARIANCE) / deflation
        pvalues.append(_score_tests(residuals, variances, strata, basis, additions))
    return n_tests * np.min(pvalues, axis=0)


def _score_tests(
    residuals: NDArray,
    variances: NDArray,
    strata: NDArray,
    basis: NDArray,
    additions: Sequence[NDArray],
) -> list[float]:
    """Compute each addition's p-value from the model's residuals and variances, both (units,).

    1. Weigh each unit's row by its standard deviation.
    2. Remove the strata and ``basis`` from the added columns.
    3. Regress the standardized residuals on what is left. The explained sum of squares is χ².
    """
    scales = np.sqrt(variances)
    stratum_lengths = np.sqrt(np.bincount(strata, weights=variances))
    strata_basis = sparse.csr_array(
        (scales / stratum_lengths[strata], (np.arange(len(strata)), strata))
    )

    def weighted_within_strata(columns: NDArray) -> NDArray:
        columns = columns * scales[:, None]
        return columns - strata_basis @ (strata_basis.T @ columns)

    known = linalg.orth(weighted_within_strata(basis))
    standardized_residuals = residuals / scales
    pvalues = []
    for addition in additions:
        columns = weighted_within_strata(addition)
        columns = columns - known @ (known.T @ columns)
        vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        new = vectors[:, lengths > _COLLINEAR * np.linalg.norm(scales)]
        statistic = np.square(standardized_residuals @ new).sum()
        df = new.shape[1]
        pvalues.append(special.chdtrc(df, statistic) if df else 1.0)
    return pvalues
