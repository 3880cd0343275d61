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
    """A mask of the columns. An integer is a position, unless the columns are named by integers."""
    n_features = study.values.shape[1]
    names = study.names.of_features(range(n_features))
    if isinstance(controls, Mapping | slice):
        raise TypeError(
            f"controls must list features by name or position; got a {type(controls).__name__}."
        )
    is_one = isinstance(controls, str) or not np.iterable(controls)
    given = [plain(control) for control in ([controls] if is_one else controls)]
    if given and all(isinstance(control, bool) for control in given):
        mask = _mask_of_marks(given, sample_ids(controls), names)
    elif len(given) == n_features > 2 and all(is_integer(c) and c in (0, 1) for c in given):
        raise ValueError(
            "controls has a 0 or a 1 for each feature, which would be read as the positions 0 and "
            "1. If it marks the controls, convert it to booleans: controls == 1."
        )
    else:
        mask = _mask_of(given, names)
    if not mask.any():
        raise ValueError(
            "controls names no feature. List those that are known not to change, or leave it out."
        )
    _check_detected(study, mask)
    return mask


def _mask_of_marks(marks: list[bool], index: Any, names: list[Any]) -> NDArray:
    """A Series is matched by its ``index``, unless that is only 0..p-1."""
    if index is not None and not is_default_index(index):
        return _mask_of(index[marks].tolist(), names)
    if len(marks) != len(names):
        raise ValueError(
            f"controls has {len(marks):,} booleans, and X has {len(names):,} features. Give "
            "one for each feature, or list the controls by name or position."
        )
    return np.array(marks)


def _check_detected(study: Study, controls: NDArray) -> None:
    """A group in which no control is detected could lie any factor below the others."""
    has_control = abs(study.values) @ controls.astype(float) > 0
    groups = study.in_groups()
    lacking = np.bincount(groups.labels, has_control) == 0
    if lacking.any():
        names = study.names.of_features(np.flatnonzero(controls))
        raise ValueError(
            f"The controls ({first_few(names)}) are 0 in "
            f"every sample of {first_few(groups.classes[lacking])}, so nothing can be measured "
            "against them. Choose controls that are detected in all groups."
        )


def _mask_of(controls: list[Any], names: list[Any]) -> NDArray:
    columns_of: dict[Any, list[int]] = {}
    if not any(map(is_integer, names)):
        columns_of = {position: [position] for position in range(len(names))}
    for position, name in enumerate(names):
        columns_of.setdefault(name, []).append(position)
    unknown = [c for c in controls if isinstance(c, list | np.ndarray) or c not in columns_of]
    if unknown:
        raise ValueError(
            f"controls {first_few(unknown)} are not features of X, which has {first_few(names)}. "
            "List the controls by their column names, or by their positions from 0."
        )
    mask = np.zeros(len(names), dtype=bool)
    for control in controls:
        mask[columns_of[control]] = True
    return mask
