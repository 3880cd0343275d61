"""The bundled soil-crust table. Its credit and licence are in data/NOTICE.txt."""

from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._input.parameters import check_flag
from .._optional import require

_DESCRIPTION = """\
Microbes in desert soil crust after wetting: 19 samples and 466 microbes.

The groups are four successional stages, and the strata are five times since wetting. The values
are abundances from ribosomal protein L15 (rplO) genotyping. Their totals differ between stages,
so rarefy them before testing.

"""


def load_biocrust(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load 19 soil-crust samples × 466 microbes, in four successional stages.

    The data are from Swenson et al. (2018), as prepared for Morton et al. (2019) and distributed
    by scikit-bio. The values are counts, whose depth differs between stages: rarefy them.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` alone.
    as_frame : bool, default=False
        Return pandas objects, indexed by sample.

    Returns
    -------
    Bunch or tuple
        With ``data`` (19 × 466), ``target`` (each sample's stage), ``strata`` (its time since
        wetting), ``feature_names``, ``sample_names``, ``target_names`` (the stages, from early to
        late) and ``DESCR``.

    Examples
    --------
    >>> from semimanova.datasets import load_biocrust
    >>> load_biocrust().data.shape
    (19, 466)
    """
    check_flag("return_X_y", return_X_y)
    folder = files(__package__) / "data"
    header, *lines = (folder / "biocrust.tsv").read_text(encoding="utf-8").splitlines()
    samples = header.split("\t")[1:]
    rows = [line.split("\t") for line in lines]
    features = [row[0] for row in rows]
    data = np.array([row[1:] for row in rows], dtype=float).T.copy()
    strata, target = np.array([sample.split("_") for sample in samples]).T.copy()

    if check_flag("as_frame", as_frame):
        pandas = require("pandas")
        index = pandas.Index(samples, name="sample")
        data = pandas.DataFrame(data, index=index, columns=features)
        target = pandas.Series(target, index=index, name="stage")
        strata = pandas.Series(strata, index=index, name="time")
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        strata=strata,
        feature_names=features,
        sample_names=samples,
        target_names=["early", "earlymid", "latemid", "late"],
        DESCR=_DESCRIPTION + (folder / "NOTICE.txt").read_text(encoding="utf-8"),
    )
