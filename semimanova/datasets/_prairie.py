"""The bundled prairie experiment. Its credit and licence are in data/PRAIRIE_NOTICE.txt."""

from typing import Any

from ._bundled import bundle, read_text, read_tsv

_DESCRIPTION = """\
Plants of a tallgrass prairie under added nitrogen and phosphorus: 18 plots, 4 years and 63 species.

Six plots each had no addition (N1P0), nitrogen (N2P0), or nitrogen and phosphorus (N2P3), and all
were surveyed yearly from 2002 to 2005. The values are shares of cover. The package that they come
from does not say whether the treatments were assigned at random, or when they began.

"""


def load_prairie(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the cover of 63 plant species in 18 prairie plots, under three treatments, over 4 years.

    The data are from Avolio et al. (2014), as distributed in the R package codyn.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` alone.
    as_frame : bool, default=False
        Return pandas objects, indexed by sample.

    Returns
    -------
    Bunch or tuple
        With ``data`` (72 × 63), ``target`` (each sample's treatment), ``subjects`` (its plot),
        ``time`` (its year), ``feature_names``, ``sample_names``, ``target_names`` and ``DESCR``.

    Examples
    --------
    >>> from semimanova.datasets import load_prairie
    >>> load_prairie().data.shape
    (72, 63)
    """
    # The file's columns are the sample, plot, treatment and year, and then the species.
    header, cells = read_tsv("prairie.tsv")
    labels = {
        "target": ("treatment", cells[:, 2].astype("U4")),
        "subjects": ("plot", cells[:, 1].astype(int)),
        "time": ("year", cells[:, 3].astype(int)),
    }
    return bundle(
        data=cells[:, 4:].astype(float),
        samples=cells[:, 0].tolist(),
        features=header[4:],
        labels=labels,
        return_X_y=return_X_y,
        as_frame=as_frame,
        target_names=["N1P0", "N2P0", "N2P3"],
        DESCR=_DESCRIPTION + read_text("PRAIRIE_NOTICE.txt"),
    )
