"""``controls``: the features that are known not to change, by name or position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain
from .._study.study import Study
from .containers import is_default_index, sample_ids
from .parameters import is_integer


def read_controls(controls: Any, study: Study) -> NDArray:
    """Return a mask of shape (features,) that marks the controls.

    They are given by name, by position or as booleans. An integer is a position, unless the
    columns are named by integers.
    """
    n_features = study.values.shape[1]
    names = study.names.of_features(range(n_features))
    if isinstance(controls, Mapping | slice):
        raise TypeError(
            f"controls must list features by name or position; got a {type(controls).__name__}."
        )
    is_single = isinstance(controls, str) or not np.iterable(controls)
    listed = [controls] if is_single else controls
    given = [plain(control) for control in listed]
    if given and all(isinstance(control, bool) for control in given):
        mask = _mask_of_booleans(given, sample_ids(controls), names)
    elif _is_mask_of_integers(given, n_features):
        raise ValueError(
            "controls has a 0 or a 1 for each feature, which would be read as the positions 0 and "
            "1. If it marks the controls, convert it to booleans: controls == 1."
        )
    else:
        mask = _mask_of_listed(given, names)
    if not mask.any():
        raise ValueError(
            "controls names no feature. List those that are known not to change, or leave it out."
        )
    check_detected(study, mask)
    return mask


def _is_mask_of_integers(controls: list[Any], n_features: int) -> bool:
    """Whether there is a 0 or a 1 for each feature, and too many to be the positions 0 and 1."""
    if len(controls) != n_features or n_features <= 2:
        return False
    return all(is_integer(control) and control in (0, 1) for control in controls)


def _mask_of_booleans(marks: list[bool], index: Any, names: list[Any]) -> NDArray:
    """Match booleans with the features: by a Series' ``index``, unless that is only 0..p-1."""
    if index is not None and not is_default_index(index):
        return _mask_of_listed(index[marks].tolist(), names)
    if len(marks) != len(names):
        raise ValueError(
            f"controls has {len(marks):,} booleans, and X has {len(names):,} features. Give "
            "one for each feature, or list the controls by name or position."
        )
    return np.array(marks)


def check_detected(study: Study, controls: NDArray) -> None:
    """Raise an error if no control is detected in some group.

    Such a group could lie any factor below the others.
    """
    control_totals = abs(study.values) @ controls.astype(float)
    has_control = control_totals > 0
    groups = study.in_groups()
    lacking = np.bincount(groups.labels, weights=has_control) == 0
    if lacking.any():
        names = study.names.of_features(np.flatnonzero(controls))
        raise ValueError(
            f"The controls ({first_few(names)}) are 0 in "
            f"every sample of {first_few(groups.classes[lacking])}, so nothing can be measured "
            "against them. Choose controls that are detected in all groups."
        )


def _mask_of_listed(controls: list[Any], names: list[Any]) -> NDArray:
    """Return a mask of the features that are listed by name or by position."""
    columns_of: dict[Any, list[int]] = {}
    if not any(map(is_integer, names)):
        columns_of = {position: [position] for position in range(len(names))}
    for position, name in enumerate(names):
        columns_of.setdefault(name, []).append(position)
    unknown = []
    for control in controls:
        is_unhashable = isinstance(control, list | np.ndarray)
        if is_unhashable or control not in columns_of:
            unknown.append(control)
    if unknown:
        raise ValueError(
            f"controls {first_few(unknown)} are not features of X, which has {first_few(names)}. "
            "List the controls by their column names, or by their positions from 0."
        )
    mask = np.zeros(len(names), dtype=bool)
    for control in controls:
        mask[columns_of[control]] = True
    return mask
