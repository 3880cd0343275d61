"""The Hypothesis strategy for whole studies: a table, its labels, and a lopsided design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require
from .._checked.study import TARGET_TYPES
from .._input.parameters import check_choice, check_flag
from ._strategies import check_sizes

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Drawn = tuple[NDArray, NDArray, dict[str, NDArray]]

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

    def part(name: str, wanted: bool | None, present: Any, absent: Any) -> Any:
        if wanted is None:
            return st.just(absent) | present
        return present if check_flag(name, wanted) else st.just(absent)

    # Hypothesis shrinks toward the first choice of each list.
    group_size = st.integers(min_group_size, max_group_size)
    cluster_sizes = st.sampled_from([(1, 2), (2, 2), (1, 3), (1, _LARGEST_CLUSTER)])
    gaps = st.sets(st.sampled_from(["missed", "leavers", "latecomers"]), min_size=1)
    plans = st.builds(
        _Plan,
        group_sizes=st.lists(group_size, min_size=min_groups, max_size=max_groups),
        n_features=st.integers(min_features, max_features),
        strata=part("strata", strata, st.sampled_from([2, 3, 4, "matched"]), None),
        cluster_sizes=part("clusters", clusters, cluster_sizes, None),
        n_covariates=part("covariates", covariates, st.integers(1, 2), 0),
        jitter=st.sampled_from([0.0, 0.9]) if is_continuous else st.none(),
        n_visits=st.integers(3 if missed_visits else 2, _MOST_VISITS) if over_time else st.none(),
        gaps=part("missed_visits", missed_visits if over_time else False, gaps, set()),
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
    rng, sizes = np.random.default_rng(plan.seed), plan.group_sizes
    sizes = sizes if max(sizes) > 1 else [2, *sizes[1:]]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    of_units = {}
    if plan.strata is not None:
        of_units["strata"] = _strata(groups, plan.strata, rng)
    n_free = len(groups) - len(set(of_units.get("strata", [0])))
    if (n_covariates := min(plan.n_covariates, n_free // 2, n_free - len(sizes))) > 0:
        strata = of_units.get("strata", 0 * groups)
        of_units["covariates"] = _covariates(groups, strata, rng)[:, :n_covariates]

    unit_of, of_samples = np.arange(len(groups)), {}
    if plan.cluster_sizes is not None:
        least, most = plan.cluster_sizes
        unit_of = np.repeat(unit_of, rng.integers(least, most + 1, len(groups)))
        of_samples = {"clusters": unit_of}
    if plan.n_visits is not None:
        subjects, time = np.nonzero(_attendance(groups[unit_of], plan.n_visits, plan.gaps, rng))
        of_samples = {name: values[subjects] for name, values in of_samples.items()}
        unit_of, of_samples = unit_of[subjects], of_samples | {"subjects": subjects, "time": time}
    design = {name: values[unit_of] for name, values in of_units.items()} | of_samples

    y = groups if plan.jitter is None else (groups + plan.jitter * rng.random(len(groups))).round(2)
    X = _table(plan, unit_of, design, rng)
    rows = rng.permutation(len(X)) if plan.is_shuffled else np.arange(len(X))
    return X[rows], y[unit_of][rows], {name: values[rows] for name, values in design.items()}


def _strata(groups: NDArray, kind: int | str, rng: np.random.Generator) -> NDArray:
    """Each group shares a stratum with the next, so that all of them can be compared."""
    firsts = np.searchsorted(groups, groups)
    if isinstance(kind, str):
        return np.arange(len(groups)) - firsts
    shares = rng.dirichlet(np.ones(kind), groups.max() + 1)
    strata = np.array([rng.choice(kind, p=shares[group]) for group in groups])
    for first in np.unique(firsts)[1:]:
        strata[first] = strata[first - 1]
    return np.unique(strata, return_inverse=True)[1]


def _covariates(groups: NDArray, strata: NDArray, rng: np.random.Generator) -> NDArray:
    """An age that rises with the group, and a sex."""
    age = 40 + 10 * (groups / groups.max() + rng.standard_normal(len(groups)))
    columns = np.column_stack([age.round(), rng.integers(2, size=len(groups))])
    # Two units that differ in nothing but y keep the covariates from determining it.
    shared = np.intersect1d(strata[groups == 0], strata[groups == 1])[0]
    one, other = (np.argmax((groups == group) & (strata == shared)) for group in (0, 1))
    columns[other] = columns[one]
    return columns


def _attendance(
    groups: NDArray, n_visits: int, gaps: set[str], rng: np.random.Generator
) -> NDArray:
    """(subjects, visits). Leavers and latecomers are commoner in some groups than in others."""
    visits, seen = np.arange(n_visits), np.ones((len(groups), n_visits), dtype=bool)

    def some_subjects() -> NDArray:
        return (rng.random(len(groups)) < rng.random(groups.max() + 1)[groups])[:, None]

    if "missed" in gaps:
        seen &= rng.random(seen.shape) > 0.2
    if "leavers" in gaps:
        seen &= ~some_subjects() | (visits < rng.integers(2, n_visits + 1, (len(groups), 1)))
    if "latecomers" in gaps:
        seen &= ~some_subjects() | (visits > 0)
    seen[(seen.sum(axis=1) < 2) | (np.arange(len(groups)) < _ALWAYS_ATTENDING)] = True
    if gaps and seen.all() and n_visits > 2:
        seen[-1, -1] = False
    return seen


def _table(
    plan: _Plan, unit_of: NDArray, design: dict[str, NDArray], rng: np.random.Generator
) -> NDArray:
    def effects_of(codes: NDArray) -> NDArray:
        return rng.standard_normal((codes.max() + 1, plan.n_features))[codes]

    # Half of the variance is a unit's own, which makes the samples of a cluster alike.
    logs = (effects_of(unit_of) + effects_of(np.arange(len(unit_of)))) / np.sqrt(2)
    logs += rng.normal(6, 2, plan.n_features)
    for name in ("strata", "time"):
        if name in design:
            logs += plan.design_effect * effects_of(design[name])
    # Over time, what is constant in a subject cancels. So the design acts on the course too.
    has_begun = design["time"][:, None] > 0 if "time" in design else 1
    if "time" in design and "clusters" in design:
        logs += has_begun * effects_of(unit_of) / 2
    for column in design["covariates"].T if "covariates" in design else ():
        standardized = (column - column.mean()) / (column.std() or 1)
        logs += (
            has_begun
            * plan.design_effect
            * np.outer(standardized, rng.normal(0, 0.5, plan.n_features))
        )
    X = np.exp(plan.noise * logs)
    luck = logs if plan.zeros_are_low else rng.random(X.shape)
    is_core = np.arange(plan.n_features) < plan.n_features // 10
    X[(luck < np.quantile(luck, plan.zero_share)) & ~is_core] = 0
    return X if plan.has_fractions else np.ceil(X)
