"""Whether groups differ in spread."""

from typing import Any

import numpy as np

from ..._base.messages import USUAL_LEVEL, first_few, plain
from ..._base.numerics import usual_float_errors
from ..._cautions.record import notes_of, recorded
from ..._cautions.runs import check_run, tell_resolution
from ..._checked.study import check_study
from ..._input.distances import check_metric, distances_of
from ..._input.parameters import check_flag, check_permuting
from ..._permutation.design import Design
from ..._permutation.procedure import Permuting, permutation_test
from ..._permutation.threads import single_blas_thread
from ..._scores.between_groups import TIE_TOLERANCE, batch_size
from ..._scores.log_table import LogTable
from ..._study.study import Study
from ..omnibus.components import estimate_seconds, profile_kernel
from .cautions import note_richness, warn_if_missed, warn_of_distant_centres, warn_of_no_profile
from .distances_to_centres import DistancesToCentres
from .result import SpreadResult

_SECONDS_PER_PRODUCT = 1e-10  # for each pair of units, and each group of a labelling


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
    metric: str | None = None,
) -> SpreadResult:
    """Test whether groups differ in how far their samples lie from the group's centroid.

    With a ``metric``, this is a test of dispersion on the distances of vegan's
    ``betadisper(type="centroid")``. The centres are found again for every permutation.

    Without one, it compares the compositions that the omnibus statistic does. **That spread follows
    richness:** samples with few features lie close together, even if they share none. For species
    or taxa, pass ``metric="braycurtis"``.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those. The differences
        between them stay in the spread, which costs power if they are large.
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
    metric : str, default=None
        A distance, as for :class:`PermutationMANOVA`: ``"braycurtis"``, ``"jaccard"``,
        ``"aitchison"``, another of SciPy's, or ``"precomputed"`` if ``X`` holds the distances.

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
    metric = None if metric is None else check_metric(metric)
    with recorded() as cautions:
        study = check_study(
            X, y, strata=strata, clusters=clusters, log_transform=takes_logs, metric=metric
        )
        design = Design(study.labels[study.units.first], study.unit_strata)
        sizes = np.bincount(design.labels)
        if sizes.min() < 2:
            unit = "sample" if clusters is None else "cluster"
            raise ValueError(
                f"Groups {first_few(study.classes[sizes < 2])} have only one {unit}, and so no "
                "spread. Leave them out."
            )
        tell_resolution(study.design, permuting.n_permutations)
        n_groups = len(sizes)
        if metric is None:
            statistic = _of_profiles(study, design, permuting, takes_logs)
            note_richness(study)
        else:
            check_run(design, permuting, _SECONDS_PER_PRODUCT * study.units.n**2 * n_groups)
            between_samples = distances_of(study.table, metric, log_transform=takes_logs)
            statistic = DistancesToCentres.of_distances(between_samples, study.units)
        outcome = permutation_test(
            statistic,
            design,
            permuting,
            batch_size=batch_size(max(study.units.n, study.values.shape[1]), n_groups),
            tolerance=TIE_TOLERANCE,
        )
        pvalue = outcome.pvalues[0]
        distances = statistic.distances(design.labels[None])[0]
        means = np.bincount(design.labels, distances) / sizes
        if pvalue <= USUAL_LEVEL:
            share_between_centres = 1 - np.square(distances).mean()
            warn_of_distant_centres(share_between_centres)
        elif metric is not None and outcome.min_pvalue <= USUAL_LEVEL and sizes.min() > 2:
            warn_if_missed(outcome.observed[0], sizes, study.classes[means.argmax()])

    if metric is not None:  # in the metric's own unit, and uncorrected, as betadisper gives them
        means *= np.sqrt((sizes - 1) / sizes / statistic.scale)
    spread = {str(plain(study.classes[group])): float(means[group]) for group in study.shown_order}
    return SpreadResult(
        statistic=float(outcome.observed[0]),
        pvalue=pvalue,
        spread=spread,
        exact=outcome.exact,
        notes=notes_of(cautions),
        metric=metric,
    )


def _of_profiles(
    study: Study, design: Design, permuting: Permuting, takes_logs: bool
) -> DistancesToCentres:
    log_table = LogTable(study.values, takes_logs)
    _, seconds_per_labelling = estimate_seconds(log_table, study.units.n, len(study.classes))
    check_run(design, permuting, seconds_per_labelling)
    kernel = profile_kernel(log_table, study.units)
    if not kernel.trace:
        warn_of_no_profile()
    return DistancesToCentres.of_profiles(kernel)
