"""A column's values in both batches, in a few classes, so that a stored result can be drawn."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .columns import Categories, Column, Numbers, count_codes
from .words import digits_to_tell, number

Distribution = dict[str, tuple]  # the labels, and each batch's shares of its rows

_MOST_CLASSES, _QUANTILES = 7, [0.1, 0.3, 0.5, 0.7, 0.9]


def distribution_of(column: Column, is_new: NDArray) -> Distribution:
    if isinstance(column, Numbers):
        labels, codes = _of_numbers(column, is_new)
    else:
        labels, codes = _of_categories(column, is_new)
    labels, codes = [*labels, "(missing)"], np.where(column.is_missing, len(labels), codes)
    old, new = (
        np.bincount(codes[side], minlength=len(labels)) / side.sum() for side in (~is_new, is_new)
    )
    used = np.flatnonzero(old + new)
    return {
        "labels": tuple(labels[k] for k in used),
        "reference": tuple(old[used].tolist()),
        "new": tuple(new[used].tolist()),
    }


def _of_categories(column: Categories, is_new: NDArray) -> tuple[list[str], NDArray]:
    """The categories whose shares changed most, and the rest by which batch has them."""
    codes, n_levels = column.codes, len(column.levels)
    old, new = (count_codes(codes[s], n_levels) / s.sum() for s in (~is_new, is_new))
    shown = np.sort(np.argsort(-np.abs(new - old), kind="stable")[:_MOST_CLASSES])
    classes = len(shown) + np.where(old == 0, 1, 2 * (new == 0))
    classes[shown] = range(len(shown))
    rest = ["(others in both)", "(others, new only)", "(others, reference only)"]
    return [*(repr(column.levels[k]) for k in shown), *rest], np.append(classes, 0)[codes]


def _of_numbers(column: Numbers, is_new: NDArray) -> tuple[list[str], NDArray]:
    values = column.values
    filled = values[~column.is_missing]
    may_be_few = len(np.unique(filled[:1000])) <= _MOST_CLASSES
    if may_be_few and len(distinct := np.unique(filled)) <= _MOST_CLASSES:
        digits = digits_to_tell(distinct)
        return [number(value, digits) for value in distinct], np.searchsorted(distinct, values)
    others = column.others
    edges = np.quantile(others[~np.isnan(others)], _QUANTILES, method="nearest").tolist()
    # Values beyond the reference's range get classes of their own, however few they are.
    old, new = (others[side & ~np.isnan(others)] for side in (~is_new, is_new))
    if len(old) and len(new):
        edges += [old.max()] * bool(new.max() > old.max())
        edges += [new[new < old.min()].max()] if new.min() < old.min() else []
    edges = np.unique(edges)
    ends = [number(edge, digits_to_tell(edges)) for edge in edges]
    between = [f"over {low} to {high}" for low, high in pairwise(ends)]
    labels = [f"up to {ends[0]}", *between, f"over {ends[-1]}"]
    if column.dominant is None:
        return labels, np.searchsorted(edges, values)
    codes = np.where(values == column.dominant, 0, 1 + np.searchsorted(edges, values))
    return [f"exactly {number(column.dominant)}", *labels], codes
