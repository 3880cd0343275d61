"""Agreement with semicontMANOVA 0.2, which was run on the logs of these simulated tables."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian

CASES = json.loads((Path(__file__).parents[1] / "data" / "r_cases.json").read_text())


@pytest.mark.allows("empty samples", "blind spot", "failures")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_matches_r(case):
    expected, fixed = case["expected"], case["penalty"] is not None
    model = SemicontinuousGaussian(
        penalty_target=case["penalty_target"], feature_filter="per_group"
    )
    if fixed:
        model.set_params(penalty=case["penalty"])
    else:
        model = PenaltySelector(model, complexity_weight=case["complexity_weight"])
    test = PermutationMANOVA(model, n_permutations=3, random_state=0).fit(case["X"], case["y"])
    grouped, null = (
        getattr(fitted, "best_estimator_", fitted)
        for fitted in (test.estimator_, test.null_estimator_)
    )

    # R's optimizer stops early, which limits the agreement where the penalty is selected.
    penalty_error, error = (1e-9, 1e-9) if fixed else (1e-3, 1e-2)
    assert np.flatnonzero(grouped.support_).tolist() == expected["kept"]
    assert np.flatnonzero(null.support_).tolist() == expected["kept"]
    assert grouped.penalty_ == pytest.approx(expected["penalty"], abs=penalty_error)
    assert null.penalty_ == pytest.approx(expected["null_penalty"], abs=penalty_error)
    assert test.statistic_ == pytest.approx(expected["statistic"], abs=error)
    assert grouped.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=error)
    assert null.log_likelihood_ == pytest.approx(expected["null_log_likelihood"], abs=error)

    presence = 2 * (expected["presence_log_likelihood"] - expected["null_presence_log_likelihood"])
    assert test.result_.components["presence"].statistic == pytest.approx(presence, abs=1e-9)
    assert_allclose(grouped.means_[0], expected["first_group_means"], rtol=0, atol=1e-9)
    row = np.array(expected["covariance_first_row_unpenalized"])
    row[0] += grouped.penalty_ * (row[0] if case["penalty_target"] == "variance" else 1)
    assert_allclose(grouped.covariance_[0], row, rtol=0, atol=1e-9)
