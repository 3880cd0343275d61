"""The cautions on which an assertion must not pass, since nobody reads warnings in CI."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._cautions.causes import Cause, Harm
from .._cautions.record import Caution
from .._input.depth import recovered_counts
from .._input.parameters import refuse
from .._input.reads import MAX_READS, rarefy
from .._study.study import Study

CAUSES = sorted(cause.label for cause in Cause if cause.harm)
_FAILED_BELOW = 0.1  # of the median depth in a sample's group


def check_despite(despite: Any) -> set[str]:
    causes = [despite] if isinstance(despite, str) else despite
    if not isinstance(causes, list | tuple | set | frozenset) or not all(
        c in CAUSES for c in causes
    ):
        refuse("despite", despite, f"some of {', '.join(map(repr, CAUSES))}")
    return set(causes)


def blocking(cautions: list[Caution], *, should_differ: bool) -> Caution | None:
    harm = Harm.CREATES if should_differ else Harm.HIDES
    also = Cause.POSITION if _spares_y(Cause.POSITION, cautions) else None
    return next((c for c in cautions if harm in c.cause.harm or c.cause is also), None)


def _spares_y(cause: Cause, cautions: list[Caution]) -> bool:
    """Scrambled labels only hide a difference. A scrambled design with sound labels creates one."""
    return all(caution.argument != "y" for caution in cautions if caution.cause == cause)


def other_readings(
    cautions: list[Caution], study: Study, by_position: Any, *, should_differ: bool
) -> Iterator[tuple[Caution, str, Study | None]]:
    """Each doubt, how the data were changed for it, and the changed study if it can be made."""
    doubts = {caution.cause: caution for caution in cautions if caution.is_warning}
    if (
        by_position
        and Cause.AMBIGUOUS_INDEX in doubts
        and (not should_differ or _spares_y(Cause.AMBIGUOUS_INDEX, cautions))
    ):
        try:
            other = by_position()
        except ValueError:  # that reading is no valid design, which settles it
            pass
        else:
            yield doubts[Cause.AMBIGUOUS_INDEX], "With the labels matched by position", other
    cause = Cause.DEPTH if Cause.DEPTH in doubts else Cause.DEPTH_COVARIATE
    if cause in doubts and should_differ:
        yield doubts[cause], "After rarefying", _rarefied(study)
    if Cause.CLUSTER_SIZES in doubts and should_differ:
        yield doubts[Cause.CLUSTER_SIZES], "With as many samples from each cluster", _evened(study)
    kept = {Cause.GROUPS_OF_ONE: np.bincount(study.labels)[study.labels] > 1}
    if should_differ:
        kept[Cause.EMPTY_SAMPLES] = (
            np.bincount(study.values.indices, minlength=len(study.labels)) > 0
        )
    for cause, rows in kept.items():
        if cause in doubts:
            other = study.take(np.flatnonzero(rows))
            if other.plain_design.n_partitions > 1 and other.values.nnz:
                yield doubts[cause], f"Without the {cause.label}", other


def _evened(study: Study) -> Study:
    assert study.clusters is not None
    order, sizes = np.argsort(study.clusters, kind="stable"), np.bincount(study.clusters)
    places = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return study.take(np.sort(order[places < sizes.min()]))


def _rarefied(study: Study) -> Study | None:
    """To the smallest depth, but for failed samples, which would leave nothing to compare."""
    depths = study.depths
    assert depths is not None
    if (counts := recovered_counts(study.values, MAX_READS / 2)) is None:
        return None
    labels = study.in_groups().labels
    groups = (depths[labels == k] for k in range(labels.max() + 1))
    depth = int(min(group[group >= _FAILED_BELOW * np.median(group)].min() for group in groups))
    values = sparse.csc_array(rarefy(counts, max(depth, 1), seed=0), dtype=float)
    return replace(study, table=study.table.with_values(values), depths=None)
