"""How single features differ between a reference and a new batch, in words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2, ks_2samp

from .._input.containers import column_names
from .._input.rounding import Rounding, find_rounding, splitting_ties, tied_columns
from .._log_table import LogTable
from .._messages import USUAL_LEVEL, plain
from .._scores.between_groups import reciprocal

_FEATURES_SHOWN = 5
_TELLING_SCORE = 9  # three standard errors


def describe_changes(X: Any, table: LogTable, is_new: NDArray, found: dict[str, NDArray]) -> str:
    """The findings of ``feature_tests``, and features whose spread or rounding has changed."""
    in_new, n, n_new = is_new[table.values.indices], len(is_new), is_new.sum()
    counts = np.array([table.sum_by_feature(1.0 * ~in_new), table.sum_by_feature(1.0 * in_new)])
    shares, pooled = counts / [[n - n_new], [n_new]], table.feature_counts / n
    variances = pooled * (1 - pooled) * n / (n_new * (n - n_new))
    presence = np.square(shares[1] - shares[0]) * reciprocal(variances)
    means, shift = _compare(table, table.deviations, in_new, counts)
    own_means = np.where(in_new, table.per_entry(means[1]), table.per_entry(means[0]))
    sizes = np.abs(table.deviations - own_means)
    spreads, spread = _compare(table, sizes * (sizes > 1e-7), in_new, counts)

    scores = np.array([presence, shift, spread])
    strongest = scores.max(axis=0)
    is_clear = (found["qvalue"] <= USUAL_LEVEL) | (spread > chi2.isf(USUAL_LEVEL / scores.size, 1))
    for column, values, own_new in tied_columns(table.values, is_new):
        is_clear[column] |= splitting_ties(values[~own_new], values[own_new]) is not None
    n_clear, evidence = np.count_nonzero(is_clear), np.maximum(found["statistic"], spread)
    top = np.lexsort((-evidence, ~is_clear))[: min(n_clear, _FEATURES_SHOWN) or _FEATURES_SHOWN]
    lines = [
        f"Features that stand out ({n_clear:,} of {table.n_features:,}):"
        if n_clear
        else "No single feature stands out. Those that changed most:"
    ]
    for j, name in zip(top, column_names(X, top), strict=True):
        telling = scores[:, j] >= min(_TELLING_SCORE, strongest[j])
        words, entries = [], slice(*table.values.indptr[j : j + 2])
        old, new = (table.values.data[entries][side[entries]] for side in (~in_new, in_new))
        if bool(len(old)) != bool(len(new)):
            words.append("dead" if len(old) else "new")
        elif len(new) > 2 and spreads[0, j] and not spreads[1, j]:
            words.append(f"stuck at {new[0]:.4g}")
            telling[1:] = False
        elif rounding := find_rounding(old, new):
            words.append(rounding.description)
            telling[1:] &= _is_more_than(rounding, old, new)
        if telling[0] and presence[j]:
            words.append(f"present in {shares[1, j]:.0%} of rows, against {shares[0, j]:.0%}")
        if telling[1] and shift[j]:
            words.append(_shift_in_words(means[1, j] - means[0, j], table.log_transform))
        if telling[2] and spread[j]:
            kind = "noisier" if spreads[1, j] > spreads[0, j] else "less variable"
            words.append(
                f"{kind} (log-scale spread {spreads[1, j]:.2g}, against {spreads[0, j]:.2g})"
            )
        lines.append(f"  {plain(name)!r}: {'; '.join(words)}")
    return "\n".join(lines)


def _is_more_than(rounding: Rounding, old: NDArray, new: NDArray) -> bool:
    """Whether the batches still differ once both are rounded alike."""
    return ks_2samp((old, new)[rounding.batch], rounding.other, method="asymp").pvalue < 0.01


def _compare(
    table: LogTable, entries: NDArray, in_new: NDArray, counts: NDArray
) -> tuple[NDArray, NDArray]:
    """Each batch's mean of the present entries, and the score statistic of their difference."""
    sums = np.array([table.sum_by_feature(entries * side) for side in (~in_new, in_new)])
    means, n = sums / np.maximum(counts, 1), np.maximum(table.feature_counts, 1)
    squares = table.sum_by_feature(np.square(entries - table.per_entry(sums.sum(axis=0) / n)))
    between = np.square(means[1] - means[0]) * counts.prod(axis=0) / n
    return means, between * (n - 1) * reciprocal(squares * (squares > 1e-18))


def _shift_in_words(shift: float, log_transform: bool) -> str:
    direction = "higher" if shift > 0 else "lower"
    if log_transform and abs(shift) < 700:
        return f"{direction} values ({np.exp(shift):.3g} times)"
    return f"{direction} logs (by {abs(shift):.3g})"
