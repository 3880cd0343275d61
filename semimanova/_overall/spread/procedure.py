"""Whether groups differ in spread."""

from typing import Any

import numpy as np

from ..._base.messages import USUAL_LEVEL, first_few, plain
from ..._base.numerics import usual_float_errors
from ..._cautions.record import notes_of, recorded
from ..._cautions.runs import check_run, tell_resolution
from ..._checked.study import check_study
from ..._input.parameters import check_flag, check_permuting
from ..._permutation.design import Design
from ..._permutation.procedure import permutation_test
from ..._permutation.threads import single_blas_thread
from ..._scores.between_groups import TIE_TOLERANCE, batch_size
from ..._scores.log_table import LogTable
from ..omnibus.components import estimate_seconds, profile_kernel
from .cautions import warn_of_distant_centres, warn_of_no_profile
from .distances_to_centres import DistancesToCentres
from .result import SpreadResult


@usual_float_errors()
@single_blas_thread()
def spread_test(
    X: Any,
    y: Any,
    *,
    strata: Any = None,
    clusters: Any = None,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    log_transform: bool = True,
    n_jobs: int | None = None,
) -> SpreadResult:
    """Test whether groups differ in how far their samples lie from the group's centroid.

    This is a test of dispersion, like PERMDISP. The distances compare the samples' compositions,
    and ignore their overall size. The groups' centres are found again for every permutation.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. Each subject's samples are
        averaged, and the spread is that of the averages.
    n_permutations : int, default=999
        The number of random permutations. If the design has no more distinct permutations than
        this, every one is tried once instead.
    random_state : int, RandomState or Generator, default=None
        The seed of the random permutations.
    log_transform : bool, default=True
        If False, the values are natural logs already: 0 means absent and negatives are allowed.
    n_jobs : int, default=None
        The number of cores to use, or -1 for all. It never changes the result.

    Returns
    -------
    SpreadResult
        The ``statistic``, its ``pvalue`` and each group's ``spread``.

    Examples
    --------
    >>> from semimanova import spread_test
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((15, 15), 50, random_state=0)
    >>> X[y == 1] **= 2
    >>> result = spread_test(X, y, random_state=0)
    >>> result.pvalue, result.spread["1"] > result.spread["0"]
    (0.001, True)
    """
    permuting = check_permuting(n_permutations, random_state, n_jobs)
    takes_logs = check_flag("log_transform", log_transform)
    with recorded() as cautions:
        study = check_study(X, y, strata=strata, clusters=clusters, log_transform=takes_logs)
        design = Design(study.labels[study.units.first], study.unit_strata)
        log_table = LogTable(study.values, takes_logs)
        sizes = np.bincount(design.labels)
        if sizes.min() < 2:
            unit = "sample" if clusters is None else "cluster"
            raise ValueError(
                f"Groups {first_few(study.classes[sizes < 2])} have only one {unit}, and so no "
                "spread. Leave them out."
            )
        tell_resolution(study.design, permuting.n_permutations)
        n_groups = len(sizes)
        _, seconds_per_labelling = estimate_seconds(log_table, study.units.n, n_groups)
        check_run(design, permuting, seconds_per_labelling)

        kernel = profile_kernel(log_table, study.units)
        if not kernel.trace:
            warn_of_no_profile()
        statistic = DistancesToCentres(kernel)
        outcome = permutation_test(
            statistic,
            design,
            permuting,
            batch_size=batch_size(max(study.units.n, log_table.n_features), n_groups),
            tolerance=TIE_TOLERANCE,
        )
        pvalue = outcome.pvalues[0]
        distances = statistic.distances(design.labels[None])[0]
        if pvalue <= USUAL_LEVEL:
            share_between_centres = 1 - np.square(distances).mean()
            warn_of_distant_centres(share_between_centres)

    means = np.bincount(design.labels, distances) / sizes
    spread = {str(plain(study.classes[group])): float(means[group]) for group in study.shown_order}
    return SpreadResult(
        statistic=float(outcome.observed[0]),
        pvalue=pvalue,
        spread=spread,
        exact=outcome.exact,
        notes=notes_of(cautions),
    )
