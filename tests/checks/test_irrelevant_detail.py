"""The order of rows and columns, the names of groups, and CSV or JSON change no verdict."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from semimanova.testing import assert_no_drift

from .methods import LEVEL
from .studies import each_method, evidence, on_studies, planted, take

pytestmark = pytest.mark.slow


def through_files(X):
    """pandas' defaults for CSV can change a value's last bit."""
    frame = pd.read_csv(io.StringIO(pd.DataFrame(X).to_csv()), index_col=0)
    return np.array(json.loads(json.dumps(frame.to_numpy().tolist())))


def check_irrelevant_detail(method, X, y, design):
    X, is_changed = planted(method, X, y, design)
    report, rng = method.run(X, y, design), np.random.default_rng(0)
    if hasattr(result := report.result, "from_dict"):
        assert result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result

    # One seed gives the same relabellings here, so the p-values stay too.
    columns = rng.permutation(X.shape[1])
    reordered = method.run(through_files(X)[:, columns], y, design)
    assert_same_verdict(evidence(report, is_changed), evidence(reordered, is_changed[columns]))
    if not (method.is_slow or method.options.get("compositional")):  # these break ties by column
        assert_allclose(np.sort(reordered.pvalues), np.sort(report.pvalues), atol=0.011)

    # Here it gives others, so only what is observed stays, and the p-values of an enumeration.
    names = y if "target_type" in method.designs else np.array([f"{'zyxwv'[k]}{k}" for k in y])
    shuffled = method.run(*take(rng.permutation(len(y)), X, names, design))
    # Two runs of 19 permutations can give 0.05 and 0.3 for one table.
    margin = 8 if method.is_slow else 3
    assert_same_verdict(evidence(report, is_changed), evidence(shuffled, is_changed), margin)
    is_exact = getattr(result, "exact", False)
    # The first statistic may combine ranks among the relabellings.
    observed = slice(0 if is_exact or report.overall is None else 1, None)
    assert_allclose(
        shuffled.statistics[observed], report.statistics[observed], rtol=1e-5, atol=1e-6
    )
    if is_exact:
        assert_allclose(shuffled.pvalues, report.pvalues)


def assert_same_verdict(one, other, margin=3):
    """Unless both lie so near the level that random relabellings may put them on either side."""
    are_near = min(one, other) > LEVEL / 3 and max(one, other) <= margin * LEVEL
    assert (one <= LEVEL) == (other <= LEVEL) or are_near


@each_method
def test_irrelevant_detail(name):
    on_studies(check_irrelevant_detail, name, 2)


def test_a_batch_that_went_through_a_file_has_not_drifted():
    counts = np.random.default_rng(0).poisson(1, (700, 30))
    standardized = (counts - counts.mean(axis=0)) / counts.std(axis=0)
    if assert_no_drift(standardized[:500], standardized[500:]).pvalue <= LEVEL:
        pytest.fail("The batches differ by chance, so this test shows nothing.")
    assert_no_drift(standardized[:500], through_files(standardized[500:]))
