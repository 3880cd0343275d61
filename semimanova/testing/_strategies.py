"""The Hypothesis strategy for awkward tables of groups without a design."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from .._input.parameters import check_integer

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_FAULTS = ["ties", "empty sample", "empty group", "repeated row", "repeated column", "binary"]
_LARGEST_LOG = np.log(1e300)


def semicontinuous_samples(
    *,
    min_groups: int = 2,
    max_groups: int = 4,
    min_group_size: int = 2,
    max_group_size: int = 6,
    min_features: int = 1,
    max_features: int = 12,
    awkward: bool = True,
) -> "SearchStrategy[tuple[NDArray, NDArray]]":
    """Build a Hypothesis strategy for pairs ``(X, y)`` that every test here accepts.

    ``X`` is non-negative with at least one positive value. ``y`` holds the integers from 0 in any
    order, and at least one group has two samples.

    Parameters
    ----------
    min_groups : int, default=2
        The fewest groups.
    max_groups : int, default=4
        The most groups.
    min_group_size : int, default=2
        The fewest samples in a group.
    max_group_size : int, default=6
        The most samples in a group.
    min_features : int, default=1
        The fewest features.
    max_features : int, default=12
        The most features.
    awkward : bool, default=True
        Also draw ties, 0/1 tables, values from 1e-300 to 1e300, repeated rows and columns, and
        empty samples and groups. If False, present values are continuous and moderate.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of ``X``, shape (n_samples, n_features), and ``y``, shape (n_samples,).

    Examples
    --------
    >>> from hypothesis import given
    >>> from semimanova.testing import semicontinuous_samples
    >>> @given(semicontinuous_samples())
    ... def test_rows_have_labels(sample):
    ...     X, y = sample
    ...     assert len(X) == len(y)
    >>> test_rows_have_labels()
    """
    st = require("hypothesis.strategies", "hypothesis")
    check_sizes(min_groups, max_groups, min_group_size, max_group_size, min_features, max_features)
    spreads = [1.0, 0.1, 3.0]
    if awkward:
        spreads += [1e-6, 300.0]
    sizes = st.lists(
        st.integers(min_group_size, max_group_size), min_size=min_groups, max_size=max_groups
    )
    return st.builds(
        _build_sample,
        sizes=sizes,
        n_features=st.integers(min_features, max_features),
        zero_share=st.sampled_from([0.0, 0.2, 0.5, 0.8]),
        spread=st.sampled_from(spreads),
        shift=st.sampled_from([0.0, 1.0, 5.0]),
        faults=st.sets(st.sampled_from(_FAULTS), max_size=3) if awkward else st.just(set()),
        seed=st.integers(0, 2**32 - 1),
    )


def check_sizes(
    min_groups: int,
    max_groups: int,
    min_group_size: int,
    max_group_size: int,
    min_features: int,
    max_features: int,
) -> None:
    """Refuse bounds that are not integers, are too small, or have a maximum below their minimum."""
    min_groups = check_integer("min_groups", min_groups, 2)
    check_integer("max_groups", max_groups, min_groups)
    min_group_size = check_integer("min_group_size", min_group_size, 1)
    check_integer("max_group_size", max_group_size, max(min_group_size, 2))
    min_features = check_integer("min_features", min_features, 1)
    check_integer("max_features", max_features, min_features)


def _build_sample(
    sizes: list[int],
    n_features: int,
    zero_share: float,
    spread: float,
    shift: float,
    faults: set[str],
    seed: int,
) -> tuple[NDArray, NDArray]:
    """Draw a log-normal (samples, features) table with zeros and faults, and its (samples,) groups.

    The last group's logs exceed the first's by ``shift``. Then all are multiplied by ``spread``.
    """
    rng = np.random.default_rng(seed)
    if max(sizes) == 1:
        sizes = [2, *sizes[1:]]
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    logs = rng.standard_normal((len(y), n_features)) + shift * y[:, None] / y.max()
    if "ties" in faults:
        logs = np.round(logs / 2)
    if "binary" in faults:
        logs[:] = 0
    X = np.exp(np.clip(spread * logs, -_LARGEST_LOG, _LARGEST_LOG))
    X[rng.random(X.shape) < zero_share] = 0
    if "repeated row" in faults:
        n_equal_rows = rng.integers(2, len(y) + 1)
        X[1:n_equal_rows] = X[0]
    if "repeated column" in faults:
        n_copies = rng.integers(1, n_features + 1)
        X[:, 1 : n_copies + 1] = X[:, :1]
    if "empty sample" in faults:
        X[-1] = 0
    if "empty group" in faults:
        X[y == 0] = 0
    if not X.any():
        X[y.argmax(), 0] = 1.0
    return X, y
