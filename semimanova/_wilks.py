"""The asymptotic test: the unpenalized likelihood ratio against a chi-square."""

from typing import Any

import numpy as np

from ._assumption import chi_square_pvalue
from ._cautions import about_wilks
from ._gaussian import InfeasiblePenaltyError
from ._likelihood_ratio import Model, ModelPair, difference, fitted_model
from ._model.likelihood_ratio import COMPONENTS, degrees_of_freedom, with_components
from ._results import Component


def fit_unpenalized(pair: ModelPair) -> tuple[Model, Model]:
    """Both models, or the reason why Wilks' theorem does not apply."""
    n, p = pair.table.n_samples, pair.table.n_features
    if n - (pair.labels.max() + 1) < p:
        raise ValueError(
            'method="asymptotic" needs more samples than features (n > p, by at least the number '
            f'of groups); got {n} samples and {p} features. Use method="permutation".'
        )
    for settings in pair.settings:
        if not isinstance(settings.penalty, float | np.ndarray) or np.any(settings.penalty):
            raise ValueError(
                "Wilks' chi-square holds only without a penalty. Pass "
                'SemicontinuousGaussian(penalty=0) as the estimator, or use method="permutation".'
            )
    try:
        return pair.fit(pair.labels)
    except InfeasiblePenaltyError as error:
        raise ValueError(
            "Wilks' chi-square needs a positive definite covariance without a penalty, and this "
            'table has none. Use method="permutation" with the default estimator.'
        ) from error


def wilks_findings(pair: ModelPair, grouped: Model, null: Model) -> dict[str, Any]:
    """The fields of the result that a permutation test would otherwise fill."""
    table, labels = pair.table, pair.labels
    values = with_components(np.array([difference(grouped, null)]), table, labels[None])[0]
    dfs = degrees_of_freedom(table, labels, fitted_model(grouped).support_)
    whole, *parts = (
        Component(value, chi_square_pvalue(value, df))
        for value, df in zip(values.tolist(), [sum(dfs), *dfs], strict=True)
    )
    return {
        **whole._asdict(),
        "components": dict(zip(COMPONENTS, parts, strict=True)),
        "df": sum(dfs),
        "exact": False,
        "stopped_early": False,
        "n_permutations": 0,
        "null_distribution": np.empty(0),
        "min_pvalue": 0.0,
        "monte_carlo_error": 0.0,
        "notes": about_wilks(table, labels.max() + 1, sum(dfs)),
    }
