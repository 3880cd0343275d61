"""Which relabellings a study allows, and drawing or listing them."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, islice
from math import comb, factorial, prod

import numpy as np
from numpy.typing import NDArray


class Design:
    """Labels belong to units, which are clusters or else samples, and move within strata.

    All three arguments are integer codes. A cluster has one label and lies in one stratum.
    """

    def __init__(
        self, labels: NDArray, strata: NDArray | None = None, clusters: NDArray | None = None
    ) -> None:
        self.labels = labels
        self.n_strata = None if strata is None else int(strata.max()) + 1
        self.n_clusters = None if clusters is None else int(clusters.max()) + 1
        strata = np.zeros_like(labels) if strata is None else strata
        clusters = np.arange(len(labels)) if clusters is None else clusters

        _, members = np.unique(clusters, return_index=True)
        order = np.argsort(strata[members], kind="stable")
        self._unit_of = np.argsort(order)[clusters]
        self._unit_labels, self._unit_strata = labels[members[order]], strata[members[order]]
        self._sizes = np.zeros((strata.max() + 1, labels.max() + 1), dtype=np.intp)
        np.add.at(self._sizes, (self._unit_strata, self._unit_labels), 1)

        # Groups with the same size in every stratum can trade names without a change.
        twins: dict[tuple[int, ...], list[int]] = {}
        for group, sizes in enumerate(self._sizes.T.tolist()):
            twins.setdefault(tuple(sizes), []).append(group)
        self._twins = list(twins.values())

        shapes = Counter(map(tuple, self._sizes.tolist()))
        self.n_assignments = prod(_multinomial(sizes) ** times for sizes, times in shapes.items())
        self.n_partitions = self.n_assignments // prod(factorial(len(g)) for g in self._twins)

    @property
    def is_restricted(self) -> bool:
        return self.n_strata is not None or self.n_clusters is not None

    def is_enumerated(self, n_permutations: int) -> bool:
        return self.n_partitions <= n_permutations + 1

    def n_relabellings(self, n_permutations: int) -> int:
        """How many ``relabellings`` yields. The observed labels are not among them."""
        return min(self.n_partitions - 1, n_permutations)

    def min_pvalue(self, n_permutations: int) -> float:
        return 1 / (self.n_relabellings(n_permutations) + 1)

    def relabellings(self, n_permutations: int, seed: int, batch_size: int) -> Iterator[NDArray]:
        """Batches of every other partition if there are few enough, or else of random draws.

        The sequence does not depend on ``batch_size``.
        """
        if self.is_enumerated(n_permutations):
            observed = self._canonical(self._unit_labels)
            others = (labels for labels in self._partitions() if labels != observed)
            while batch := list(islice(others, batch_size)):
                yield np.array(batch, dtype=np.intp)[:, self._unit_of]
            return
        # A stream of its own, since users often simulate their data from the same seed.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x5E71,)))
        key_range = 2 ** (62 - len(self._sizes).bit_length())
        for start in range(0, n_permutations, batch_size):
            shape = (min(batch_size, n_permutations - start), len(self._unit_labels))
            keys = rng.integers(key_range, size=shape) + self._unit_strata * key_range
            yield self._unit_labels[keys.argsort(axis=1)][:, self._unit_of]

    def _canonical(self, unit_labels: NDArray) -> list[int]:
        """The same partition, with twin groups named in order of first appearance."""
        _, first = np.unique(unit_labels, return_index=True)
        names = np.empty_like(first)
        for groups in self._twins:
            names[sorted(groups, key=first.__getitem__)] = groups
        return names[unit_labels].tolist()

    def _partitions(self) -> Iterator[list[int]]:
        """Each distinct partition once, in canonical form."""
        # A slot deals ``size`` units to each of some groups. Twins share one slot in the first
        # stratum that holds them, where the order of their first units tells them apart.
        slots: list[tuple[list[int] | None, list[int], int]] = []
        unseen = {groups[0]: groups for groups in self._twins}
        for stratum, sizes in enumerate(self._sizes):
            occurring = np.flatnonzero(sizes).tolist()
            if len(occurring) == 1:
                continue
            units: list[int] | None = np.flatnonzero(self._unit_strata == stratum).tolist()
            while occurring:
                groups = unseen.pop(occurring[0], occurring[:1])
                slots.append((units, groups, int(sizes[groups[0]])))
                occurring = [group for group in occurring if group not in groups]
                units = None
        labels = self._unit_labels.tolist()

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


def _multinomial(sizes: tuple[int, ...]) -> int:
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
