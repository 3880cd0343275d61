"""Which relabellings a study allows, and drawing or listing them."""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb, factorial, inf, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

# Past e to this power, the exact number of partitions is of no use, and can take minutes to find.
_LOG_COUNTLESS = 100


class Design:
    """Labels belong to units, which are clusters or else samples, and move within strata.

    The first three arguments are integer codes. A cluster has one label and lies in one stratum.
    ``levels`` holds the value that each label stands for, if y is continuous.
    """

    seconds_to_draw = 0.0  # for one relabelling, where that is worth counting

    def __init__(
        self,
        labels: NDArray,
        strata: NDArray | None = None,
        clusters: NDArray | None = None,
        levels: NDArray | None = None,
    ) -> None:
        self.labels, self.levels = labels, levels
        self.n_strata = None if strata is None else int(strata.max()) + 1
        self.n_clusters = None if clusters is None else int(clusters.max()) + 1
        strata = np.zeros_like(labels) if strata is None else strata
        clusters = np.arange(len(labels)) if clusters is None else clusters

        _, members = np.unique(clusters, return_index=True)
        self._unit_order = order = np.argsort(strata[members], kind="stable")
        self._unit_of = np.argsort(order)[clusters]
        self.unit_labels, self._unit_strata = labels[members[order]], strata[members[order]]
        # The cells are the labels that occur in each stratum, with their numbers of units.
        n_labels, self._n_strata = labels.max() + 1, int(strata.max()) + 1
        cells, self._sizes = np.unique(
            n_labels * self._unit_strata + self.unit_labels, return_counts=True
        )
        cell_strata, self._cell_labels = np.divmod(cells, n_labels)
        self._starts = np.searchsorted(cell_strata, np.arange(self._n_strata + 1))
        self._movable = np.flatnonzero(np.diff(self._starts) > 1).tolist()

        # Groups with the same size in every stratum can trade names without a change.
        twins: dict[bytes, list[int]] = {}
        for group in range(n_labels if levels is None else 0):
            own = self._cell_labels == group
            twins.setdefault(cell_strata[own].tobytes() + self._sizes[own].tobytes(), []).append(
                group
            )
        self._twins = [groups for groups in twins.values() if len(groups) > 1]

        self.can_move = bool(self._movable)
        self.is_restricted = self._n_strata > 1 or len(members) < len(labels)
        self.n_partitions = self._count_partitions()
        # The smallest p-value over all partitions. A gradient ties with its mirror image.
        self.floor = (1 + self._has_mirror_image()) / self.n_partitions

    def is_enumerated(self, n_permutations: int) -> bool:
        return self.n_partitions <= n_permutations + 1

    def n_relabellings(self, n_permutations: int) -> int:
        """How many ``relabellings`` yields. The observed labels are not among them."""
        return int(min(self.n_partitions - 1, n_permutations))

    def draws_per_hub(self) -> float:
        """Beyond so many, what the draws of one seed have in common adds to their error."""
        return inf

    def min_pvalue(self, n_permutations: int) -> float:
        return self.floor if self.is_enumerated(n_permutations) else 1 / (n_permutations + 1)

    def relabellings(self, n_permutations: int, seed: int, batch_size: int) -> Iterator[NDArray]:
        """Batches of every other partition if there are few enough, or else of random draws.

        The sequence does not depend on ``batch_size``.
        """
        if self.is_enumerated(n_permutations):
            observed = self._canonical(self.unit_labels)
            others = (labels for labels in self._partitions() if labels != observed)
            while batch := list(islice(others, batch_size)):
                yield np.array(batch, dtype=np.intp)[:, self._unit_of]
            return
        yield from self._random_relabellings(n_permutations, seed, batch_size)

    def _random_relabellings(
        self, n_permutations: int, seed: int, batch_size: int
    ) -> Iterator[NDArray]:
        rng = relabelling_stream(seed)
        key_range = 2 ** (62 - self._n_strata.bit_length())
        for start in range(0, n_permutations, batch_size):
            shape = (min(batch_size, n_permutations - start), len(self.unit_labels))
            keys = rng.integers(key_range, size=shape) + self._unit_strata * key_range
            yield self._in_order_of(keys).take(self._unit_of, axis=1)

    def _in_order_of(self, keys: NDArray) -> NDArray:
        if self.unit_labels.max() > 3:
            return self.unit_labels[keys.argsort(axis=1)]
        # Keys leave two bits free, in which labels ride through a sort: far faster than argsort.
        packed = keys.view(np.uint64) << 2 | self.unit_labels.astype(np.uint64)
        packed.sort(axis=1)
        return (packed & 3).astype(np.intp)

    def _count_partitions(self) -> float:
        """An exact integer, or infinity."""
        log_orders = gammaln(np.bincount(self._unit_strata) + 1).sum()
        log_orders -= gammaln(self._sizes + 1).sum()
        if log_orders - sum(gammaln(len(groups) + 1) for groups in self._twins) > _LOG_COUNTLESS:
            return inf
        n_assignments = prod(_multinomial(self._cells(stratum)[1]) for stratum in self._movable)
        return n_assignments // prod(factorial(len(groups)) for groups in self._twins)

    def _has_mirror_image(self) -> bool:
        if self.levels is None or not 1 < self.n_partitions < inf:
            return False
        strata = (
            np.repeat(self.levels[labels], n) for labels, n in map(self._cells, self._movable)
        )
        return all(np.ptp(values + values[::-1]) < 1e-9 for values in strata)

    def _cells(self, stratum: int) -> tuple[list[int], list[int]]:
        """The labels that occur in a stratum, and how often."""
        span = slice(*self._starts[stratum : stratum + 2])
        return self._cell_labels[span].tolist(), self._sizes[span].tolist()

    def _canonical(self, unit_labels: NDArray) -> list[int]:
        """The same partition, with twin groups named in order of first appearance."""
        _, first = np.unique(unit_labels, return_index=True)
        names = np.arange(len(first))
        for groups in self._twins:
            names[sorted(groups, key=first.__getitem__)] = groups
        return names[unit_labels].tolist()

    def _partitions(self) -> Iterator[list[int]]:
        """Each distinct partition once, in canonical form."""
        # A slot deals ``size`` units to each of some groups. Twins share one slot in the first
        # stratum that holds them, where the order of their first units tells them apart.
        slots: list[tuple[list[int] | None, list[int], int]] = []
        unseen = {groups[0]: groups for groups in self._twins}
        for stratum in self._movable:
            occurring, counts = self._cells(stratum)
            sizes = dict(zip(occurring, counts, strict=True))
            units: list[int] | None = np.flatnonzero(self._unit_strata == stratum).tolist()
            while occurring:
                groups = unseen.pop(occurring[0], occurring[:1])
                slots.append((units, groups, int(sizes[groups[0]])))
                occurring = [group for group in occurring if group not in groups]
                units = None
        labels = self.unit_labels.tolist()

        def fill(index: int, free: list[int]) -> Iterator[list[int]]:
            if index == len(slots):
                yield labels.copy()
                return
            units, groups, size = slots[index]
            free = free if units is None else units
            for pool in combinations(free, size * len(groups)):
                rest = _without(free, pool)
                for parts in _equal_parts(list(pool), size):
                    for group, part in zip(groups, parts, strict=True):
                        for unit in part:
                            labels[unit] = group
                    yield from fill(index + 1, rest)

        return fill(0, [])


def relabelling_stream(seed: int) -> np.random.Generator:
    """A stream of its own, since users often simulate their data from the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x5E71,)))


def _multinomial(sizes: list[int]) -> int:
    return prod(comb(sum(sizes[: index + 1]), size) for index, size in enumerate(sizes))


def _without(units: list[int], taken: tuple[int, ...]) -> list[int]:
    return sorted(set(units).difference(taken))


def _equal_parts(units: list[int], size: int) -> Iterator[list[tuple[int, ...]]]:
    """Each split of ``units`` into unordered parts of one size, listed by first unit."""
    if size == 1 or size == len(units):
        yield [tuple(units[start : start + size]) for start in range(0, len(units), size)]
        return
    for partners in combinations(units[1:], size - 1):
        for parts in _equal_parts(_without(units[1:], partners), size):
            yield [(units[0], *partners), *parts]
