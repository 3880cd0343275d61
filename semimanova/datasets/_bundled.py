"""Reading a bundled table, and handing it out as scikit-learn's loaders do."""

from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from .._base.optional import require
from .._input.parameters import check_flag


def read_text(name: str) -> str:
    return (files(__package__) / "data" / name).read_text(encoding="utf-8")


def read_tsv(name: str) -> tuple[list[str], NDArray]:
    """Read a bundled file's header, and its other cells as a (rows, columns) array of text."""
    header, *rows = (line.split("\t") for line in read_text(name).splitlines())
    return header, np.array(rows)


def bundle(
    data: NDArray,
    samples: list[str],
    features: list[str],
    labels: dict[str, tuple[str, NDArray]],
    *,
    return_X_y: bool,
    as_frame: bool,
    **details: Any,
) -> Any:
    """Pack a (samples, features) table and its labels as a Bunch, or as ``(data, target)``.

    ``labels`` maps each attribute of the Bunch to its name as a Series, and its values.
    """
    parts = {"data": data}
    for attribute, (_, values) in labels.items():
        parts[attribute] = values
    if check_flag("as_frame", as_frame):
        pandas = require("pandas")
        index = pandas.Index(samples, name="sample")
        parts["data"] = pandas.DataFrame(data, index=index, columns=features)
        for attribute, (name, values) in labels.items():
            parts[attribute] = pandas.Series(values, index, name=name)
    if check_flag("return_X_y", return_X_y):
        return parts["data"], parts["target"]
    return Bunch(**parts, feature_names=features, sample_names=samples, **details)
