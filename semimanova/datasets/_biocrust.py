"""The bundled soil-crust table. Its credit and licence are in data/NOTICE.txt."""

from typing import Any

import numpy as np

from ._bundled import bundle, read_text, read_tsv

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
    # The file has a row for each microbe, and a column for each sample, named "time_stage".
    header, cells = read_tsv("biocrust.tsv")
    samples = header[1:]
    times, stages = np.array([sample.split("_") for sample in samples]).T.copy()
    return bundle(
        data=cells[:, 1:].astype(float).T.copy(),
        samples=samples,
        features=cells[:, 0].tolist(),
        labels={"target": ("stage", stages), "strata": ("time", times)},
        return_X_y=return_X_y,
        as_frame=as_frame,
        target_names=["early", "earlymid", "latemid", "late"],
        DESCR=_DESCRIPTION + read_text("NOTICE.txt"),
    )
