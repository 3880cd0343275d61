"""The Hypothesis strategy for whole studies: a table, its labels, and a lopsided design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from .._checked.variables import TARGET_TYPES
from .._input.parameters import check_choice, check_flag
from ._strategies import check_sizes

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Drawn = tuple[NDArray, NDArray, dict[str, NDArray]]  # X, y and the design

_LARGEST_CLUSTER = 6
_MOST_VISITS = 5
# The test of change refuses times that hardly any subjects share, so a few attend every visit.
_ALWAYS_ATTENDING = 3


def semicontinuous_studies(
    *,
    min_groups: int = 2,
    max_groups: int = 5,
    min_group_size: int = 4,
    max_group_size: int = 12,
    min_features: int = 1,
    max_features: int = 20,
    strata: bool | None = None,
    clusters: bool | None = None,
    covariates: bool | None = None,
    target_type: str = "groups",
    over_time: bool = False,
    missed_visits: bool | None = None,
) -> "SearchStrategy[Drawn]":
    """Build a Hypothesis strategy for ``(X, y, design)``, as small and lopsided as real studies.

    Groups differ in size, clusters hold one to six samples, strata are uneven and may lack a
    group, and covariates are correlated with ``y``. Strata, clusters, covariates and time all
    affect ``X``, but ``y`` itself does not. If your test needs an effect of ``y``, add it to ``X``
    yourself. The first tenth of the features are a good place for it, since they are present in
    every sample. Apart from the design's effects, the logs have a standard deviation of at most
    0.5. For more noise, raise ``X`` to a power.

    A failing example shrinks toward two small groups, no design, and small whole numbers.

    Parameters
    ----------
    min_groups : int, default=2
        The fewest groups.
    max_groups : int, default=5
        The most groups.
    min_group_size : int, default=4
        The fewest independent units in a group: samples, or else clusters or subjects.
    max_group_size : int, default=12
        The most such units in a group.
    min_features : int, default=1
        The fewest features.
    max_features : int, default=20
        The most features.
    strata, clusters, covariates : bool, default=None
        Whether the design has this part always (True), never (False) or in some examples (None).
        A study with too few samples to adjust for a covariate has none.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` holds the integers from 0 that name groups, or a measurement.
    over_time : bool, default=False
        Draw subjects at two to five visits. The design is then for
        :func:`~semimanova.change_test`: it has ``subjects`` and ``time`` too, and its clusters
        hold one to six subjects.
    missed_visits : bool, default=None
        Whether some of those subjects skip visits, leave early or join late: always (True), never
        (False) or in some examples (None). That takes three visits or more.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of ``X``, shape (n_samples, n_features); ``y``, shape (n_samples,); and ``design``, a dict
        of keyword arguments for the tests. It holds only the parts that the study has, each as an
        array with a row for each sample.

    Examples
    --------
    >>> from hypothesis import given
    >>> from semimanova.testing import semicontinuous_studies
    >>> @given(semicontinuous_studies(clusters=True))
    ... def test_a_cluster_has_one_label(study):
    ...     X, y, design = study
    ...     assert len(set(zip(design["clusters"], y))) == len(set(design["clusters"]))
    >>> test_a_cluster_has_one_label()
    """
    st = require("hypothesis.strategies", "hypothesis")
    check_sizes(min_groups, max_groups, min_group_size, max_group_size, min_features, max_features)
    is_continuous = check_choice("target_type", target_type, TARGET_TYPES) == "continuous"
    check_flag("over_time", over_time)

    def optional(name: str, wanted: bool | None, present: Any, absent: Any) -> Any:
        """Draw from the strategy ``present``, give the value ``absent``, or do either."""
        if wanted is None:
            return st.just(absent) | present
        return present if check_flag(name, wanted) else st.just(absent)

    # Hypothesis shrinks toward the first choice of each list.
    group_size = st.integers(min_group_size, max_group_size)
    cluster_sizes = st.sampled_from([(1, 2), (2, 2), (1, 3), (1, _LARGEST_CLUSTER)])
    gaps = st.sets(st.sampled_from(["missed", "leavers", "latecomers"]), min_size=1)
    fewest_visits = 3 if missed_visits else 2
    wants_gaps = missed_visits if over_time else False
    plans = st.builds(
        _Plan,
        group_sizes=st.lists(group_size, min_size=min_groups, max_size=max_groups),
        n_features=st.integers(min_features, max_features),
        strata=optional("strata", strata, st.sampled_from([2, 3, 4, "matched"]), None),
        cluster_sizes=optional("clusters", clusters, cluster_sizes, None),
        n_covariates=optional("covariates", covariates, st.integers(1, 2), 0),
        jitter=st.sampled_from([0.0, 0.9]) if is_continuous else st.none(),
        n_visits=st.integers(fewest_visits, _MOST_VISITS) if over_time else st.none(),
        gaps=optional("missed_visits", wants_gaps, gaps, set()),
        noise=st.sampled_from([0.0, 0.5, 0.3, 0.4]),
        design_effect=st.sampled_from([0.0, 1.0, 3.0]),
        zero_share=st.sampled_from([0.0, 0.2, 0.5]),
        zeros_are_low=st.booleans(),
        has_fractions=st.booleans(),
        is_shuffled=st.booleans(),
        seed=st.integers(0, 2**32 - 1),
    )
    return plans.map(_build_study)


@dataclass(frozen=True)
class _Plan:
    """All that Hypothesis draws for one study. The rest follows from ``seed``."""

    group_sizes: list[int]
    n_features: int
    strata: int | str | None  # a number of sites, or sets matched across the groups
    cluster_sizes: tuple[int, int] | None  # the least and the most
    n_covariates: int
    jitter: float | None  # of a continuous y about its group's number
    n_visits: int | None
    gaps: set[str]
    noise: float  # the standard deviation of the logs
    design_effect: float  # that of strata, covariates and visits, as a multiple of the noise
    zero_share: float
    zeros_are_low: bool  # below a limit of detection, and not at random
    has_fractions: bool
    is_shuffled: bool
    seed: int


def _build_study(plan: _Plan) -> Drawn:
    """Draw a study's design, labels and table, each with a row for each sample.

    1. Give each independent unit a group, a stratum and covariates.
    2. With clusters, expand each unit into the members of its cluster.
    3. Over time, expand each of those subjects into the visits that it attends.
    4. Draw the table, which depends on the design but not on y.
    """
    rng = np.random.default_rng(plan.seed)
    sizes = plan.group_sizes
    if max(sizes) <= 1:
        sizes = [2, *sizes[1:]]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    n_units = len(groups)

    unit_design: dict[str, NDArray] = {}
    strata = np.zeros_like(groups)
    if plan.strata is not None:
        strata = _strata(groups, plan.strata, rng)
        unit_design["strata"] = strata
    df_within_strata = n_units - len(set(strata))
    n_covariates = min(plan.n_covariates, df_within_strata // 2, df_within_strata - len(sizes))
    if n_covariates > 0:
        unit_design["covariates"] = _covariates(groups, strata, rng)[:, :n_covariates]

    unit_of = np.arange(n_units)  # for each sample
    sample_design: dict[str, NDArray] = {}
    if plan.cluster_sizes is not None:
        least, most = plan.cluster_sizes
        unit_of = np.repeat(unit_of, rng.integers(least, most + 1, n_units))
        sample_design["clusters"] = unit_of
    if plan.n_visits is not None:
        attends = _attendance(groups[unit_of], plan.n_visits, plan.gaps, rng)
        subjects, time = np.nonzero(attends)
        unit_of = unit_of[subjects]
        sample_design = {name: values[subjects] for name, values in sample_design.items()}
        sample_design["subjects"] = subjects
        sample_design["time"] = time
    design = {name: values[unit_of] for name, values in unit_design.items()}
    design.update(sample_design)

    unit_y: NDArray = groups
    if plan.jitter is not None:
        unit_y = (groups + plan.jitter * rng.random(n_units)).round(2)
    y = unit_y[unit_of]
    X = _table(plan, unit_of, design, rng)
    rows = rng.permutation(len(X)) if plan.is_shuffled else np.arange(len(X))
    return X[rows], y[rows], {name: values[rows] for name, values in design.items()}


def _strata(groups: NDArray, kind: int | str, rng: np.random.Generator) -> NDArray:
    """Draw a stratum for each unit, given the sorted (units,) groups.

    Each group shares a stratum with the next, so that all of them can be compared.
    """
    group_starts = np.searchsorted(groups, groups)
    if isinstance(kind, str):  # matched sets: the i-th units of all groups form a stratum
        return np.arange(len(groups)) - group_starts
    n_sites = kind
    site_shares = rng.dirichlet(np.ones(n_sites), groups.max() + 1)  # (groups, sites)
    sites = np.array([rng.choice(n_sites, p=site_shares[group]) for group in groups])
    for start in np.unique(group_starts)[1:]:
        sites[start] = sites[start - 1]
    _, strata = np.unique(sites, return_inverse=True)
    return strata


def _covariates(groups: NDArray, strata: NDArray, rng: np.random.Generator) -> NDArray:
    """Draw an age that rises with the group, and a sex, as (units, 2)."""
    age = 40 + 10 * (groups / groups.max() + rng.standard_normal(len(groups)))
    sex = rng.integers(2, size=len(groups))
    covariates = np.column_stack([age.round(), sex])

    # Two units that differ in nothing but y keep the covariates from determining it.
    shared_stratum = np.intersect1d(strata[groups == 0], strata[groups == 1])[0]
    in_shared_stratum = strata == shared_stratum
    unit = np.argmax((groups == 0) & in_shared_stratum)
    twin = np.argmax((groups == 1) & in_shared_stratum)
    covariates[twin] = covariates[unit]
    return covariates


def _attendance(
    groups: NDArray, n_visits: int, gaps: set[str], rng: np.random.Generator
) -> NDArray:
    """Draw who attends which visit, as a (subjects, visits) mask. All attend at least two.

    Leavers and latecomers are commoner in some groups than in others.
    """
    n_subjects = len(groups)
    visits = np.arange(n_visits)
    attends = np.ones((n_subjects, n_visits), dtype=bool)

    def some_subjects() -> NDArray:
        """Pick subjects at a random rate for each group, as a (subjects, 1) mask."""
        draws = rng.random(n_subjects)
        group_rates = rng.random(groups.max() + 1)
        return (draws < group_rates[groups])[:, None]

    if "missed" in gaps:
        attends &= rng.random(attends.shape) > 0.2
    if "leavers" in gaps:
        is_leaver = some_subjects()
        n_before_leaving = rng.integers(2, n_visits + 1, (n_subjects, 1))
        attends &= ~is_leaver | (visits < n_before_leaving)
    if "latecomers" in gaps:
        is_latecomer = some_subjects()
        attends &= ~is_latecomer | (visits > 0)
    attends[attends.sum(axis=1) < 2] = True
    attends[:_ALWAYS_ATTENDING] = True
    if gaps and attends.all() and n_visits > 2:  # a study that should have gaps gets one
        attends[-1, -1] = False
    return attends


def _table(
    plan: _Plan, unit_of: NDArray, design: dict[str, NDArray], rng: np.random.Generator
) -> NDArray:
    """Draw a log-normal (samples, features) table with zeros, and with the design's effects."""

    def random_effects(codes: NDArray) -> NDArray:
        """Draw (samples, features) standard normal effects, equal in samples that share a code."""
        return rng.standard_normal((codes.max() + 1, plan.n_features))[codes]

    # Half of the variance is the unit's, which makes the samples of a cluster alike.
    samples = np.arange(len(unit_of))
    logs = (random_effects(unit_of) + random_effects(samples)) / np.sqrt(2)
    logs += rng.normal(6, 2, plan.n_features)
    for name in ("strata", "time"):
        if name in design:
            logs += plan.design_effect * random_effects(design[name])

    # Over time, what is constant in a subject cancels. So these act only after the first visit.
    is_affected = np.ones((len(samples), 1), dtype=bool)
    if "time" in design:
        is_affected = design["time"][:, None] > 0
        if "clusters" in design:
            logs += is_affected * random_effects(unit_of) / 2
    if "covariates" in design:
        for covariate in design["covariates"].T:
            standardized = (covariate - covariate.mean()) / (covariate.std() or 1)
            slopes = rng.normal(0, 0.5, plan.n_features)
            logs += is_affected * plan.design_effect * np.outer(standardized, slopes)

    X = np.exp(plan.noise * logs)
    detectability = logs if plan.zeros_are_low else rng.random(X.shape)
    detection_limit = np.quantile(detectability, plan.zero_share)
    is_always_present = np.arange(plan.n_features) < plan.n_features // 10
    X[(detectability < detection_limit) & ~is_always_present] = 0
    return X if plan.has_fractions else np.ceil(X)
