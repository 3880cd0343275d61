"""The cautions on which an assertion must not pass, since nobody reads warnings in CI."""

from collections.abc import Callable, Iterator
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
    """Return the labels of the causes that ``despite`` waives, or raise an error."""
    labels = [despite] if isinstance(despite, str) else despite
    is_collection = isinstance(labels, list | tuple | set | frozenset)
    if not is_collection or any(label not in CAUSES for label in labels):
        choices = ", ".join(map(repr, CAUSES))
        refuse("despite", despite, f"some of {choices}")
    return set(labels)


def blocking(cautions: list[Caution], *, should_differ: bool) -> Caution | None:
    """Return the first caution whose cause alone could make the claim hold."""
    harm = Harm.CREATES if should_differ else Harm.HIDES
    position_blocks = _none_is_about_y(Cause.POSITION, cautions)
    for caution in cautions:
        if harm in caution.cause.harm or (caution.cause is Cause.POSITION and position_blocks):
            return caution
    return None


def _none_is_about_y(cause: Cause, cautions: list[Caution]) -> bool:
    """Whether no caution with this cause is about y.

    Scrambled labels only hide a difference. A scrambled design with sound labels can create one.
    """
    return all(caution.argument != "y" for caution in cautions if caution.cause == cause)


def other_readings(
    cautions: list[Caution],
    study: Study,
    by_position: Callable[[], Study] | None,
    *,
    should_differ: bool,
) -> Iterator[tuple[Caution, str, Study | None]]:
    """Yield each doubt, how the data were changed for it, and the changed study.

    The study is None if the change cannot be made. ``by_position`` reads the study again, with an
    ambiguous index taken as positions.
    """
    doubts = {caution.cause: caution for caution in cautions if caution.is_warning}

    index_can_mislead = not should_differ or _none_is_about_y(Cause.AMBIGUOUS_INDEX, cautions)
    if Cause.AMBIGUOUS_INDEX in doubts and index_can_mislead and by_position is not None:
        try:
            other = by_position()
        except ValueError:  # that reading is no valid design, which settles it
            pass
        else:
            yield doubts[Cause.AMBIGUOUS_INDEX], "With the labels matched by position", other

    if should_differ:
        depth_doubt = doubts.get(Cause.DEPTH, doubts.get(Cause.DEPTH_COVARIATE))
        if depth_doubt is not None:
            yield depth_doubt, "After rarefying", _rarefied(study)
        size_doubt = doubts.get(Cause.CLUSTER_SIZES)
        if size_doubt is not None:
            yield size_doubt, "With as many samples from each cluster", _evened(study)

    rows_to_keep = {}
    if Cause.GROUPS_OF_ONE in doubts:
        group_sizes = np.bincount(study.labels)
        rows_to_keep[Cause.GROUPS_OF_ONE] = np.flatnonzero(group_sizes[study.labels] > 1)
    if Cause.EMPTY_SAMPLES in doubts and should_differ:
        richness = np.bincount(study.values.indices, minlength=len(study.labels))
        rows_to_keep[Cause.EMPTY_SAMPLES] = np.flatnonzero(richness > 0)
    for cause, rows in rows_to_keep.items():
        other = study.take(rows)
        if other.plain_design.n_partitions > 1 and not other.table.is_blank:
            yield doubts[cause], f"Without the {cause.label}", other


def _evened(study: Study) -> Study:
    """Keep the first samples of each cluster, as many as the smallest cluster has."""
    assert study.clusters is not None
    by_cluster = np.argsort(study.clusters, kind="stable")
    sizes = np.bincount(study.clusters)
    starts = np.cumsum(sizes) - sizes
    place_in_cluster = np.arange(len(by_cluster)) - np.repeat(starts, sizes)
    kept = by_cluster[place_in_cluster < sizes.min()]
    return study.take(np.sort(kept))


def _rarefied(study: Study) -> Study | None:
    """Rarefy to the smallest depth, or return None if the counts cannot be recovered.

    Failed samples do not set the depth, since theirs would leave nothing to compare.
    """
    assert study.depths is not None
    counts = recovered_counts(study.values, MAX_READS / 2)
    if counts is None:
        return None
    labels = study.in_groups().labels
    smallest_depths = []
    for group in range(labels.max() + 1):
        depths = study.depths[labels == group]
        is_sound = depths >= _FAILED_BELOW * np.median(depths)
        smallest_depths.append(depths[is_sound].min())
    depth = max(int(min(smallest_depths)), 1)
    values = sparse.csc_array(rarefy(counts, depth, seed=0), dtype=float)
    return replace(study, table=study.table.with_values(values), depths=None)
