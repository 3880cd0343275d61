"""A labelling gets the same statistic alone, in any batch, and in any position of a batch."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from semimanova._permutation.runner import _Task

from .studies import each_method, on_studies

pytestmark = pytest.mark.slow

N_COMPARED = 5


def check_batches(method, X, y, design):
    """Of every statistic that the call hands to the runner, those of its cautions included."""
    with mock.patch.object(_Task, "run", autospec=True, side_effect=_Task.run) as spy:
        report = method.run(X, y, design, n_permutations=19)
    assert spy.called or report.says_it_cannot
    for task, batch in {id(call.args[0]._statistic): call.args for call in spy.mock_calls}.values():
        together, few = task.run(batch)[-N_COMPARED:], batch[-N_COMPARED:]
        alone = np.vstack([task.run(labels[None]) for labels in few])
        # Covariates can make the regression on a feature's few samples all but singular.
        rtol = 1e-6 if "covariates" in design else 1e-9
        assert_allclose(together, alone, rtol=rtol, atol=1e-9)
        assert_allclose(task.run(few[::-1])[::-1], alone, rtol=rtol, atol=1e-9)


@each_method
def test_batches(name):
    on_studies(check_batches, name, 2, also=([2, 3, 4], (1, 6)))
