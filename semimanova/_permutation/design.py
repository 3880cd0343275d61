"""Which permutations of the labels a study allows, and drawing or listing them."""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb, factorial, inf, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

# Past e to this power, the exact number of partitions is of no use, and can take minutes to find.
_LOG_COUNTLESS = 100
_LABEL_BITS = 2  # the bits that a random sort key leaves free
_LARGEST_PACKED_LABEL = 2**_LABEL_BITS - 1


class Design:
    """The permutations in which the labels of units, clusters or else samples, move within strata.

    The first three arguments are integer codes, of shape (samples,). A cluster has one label and
    lies in one stratum. ``levels`` holds the value that each label stands for, if y is continuous.

    Groups with the same size in every stratum are twins, which can trade names without a change.
    Labellings that differ only in the names of twins count as one partition.
    """

    seconds_to_draw = 0.0  # for one permutation, where that is worth counting

    def __init__(
        self,
        labels: NDArray,
        strata: NDArray | None = None,
        clusters: NDArray | None = None,
        levels: NDArray | None = None,
    ) -> None:
        self.labels = labels
        self.levels = levels
        self.n_strata = None if strata is None else int(strata.max()) + 1
        self.n_clusters = None if clusters is None else int(clusters.max()) + 1
        if strata is None:
            strata = np.zeros_like(labels)
        if clusters is None:
            clusters = np.arange(len(labels))
        self._n_strata = int(strata.max()) + 1

        # Units are kept in order of stratum.
        _, first_samples = np.unique(clusters, return_index=True)
        self._unit_order = np.argsort(strata[first_samples], kind="stable")
        self._unit_of = np.argsort(self._unit_order)[clusters]  # for each sample
        first_samples = first_samples[self._unit_order]
        self.unit_labels = labels[first_samples]
        self._unit_strata = strata[first_samples]

        # The cells are the labels that occur in each stratum, with their numbers of units.
        n_labels = labels.max() + 1
        unit_cells = n_labels * self._unit_strata + self.unit_labels
        cells, self._cell_sizes = np.unique(unit_cells, return_counts=True)
        cell_strata, self._cell_labels = np.divmod(cells, n_labels)
        self._first_cells = np.searchsorted(cell_strata, np.arange(self._n_strata + 1))
        self._movable_strata = np.flatnonzero(np.diff(self._first_cells) > 1).tolist()
        self._twins = self._find_twins(cell_strata) if levels is None else []

        self.can_move = bool(self._movable_strata)
        self.is_restricted = self._n_strata > 1 or len(self.unit_labels) < len(labels)
        self.n_partitions = self._count_partitions()
        # The smallest p-value over all partitions. A gradient ties with its mirror image.
        n_most_extreme = 2 if self._has_mirror_image() else 1
        self.floor = n_most_extreme / self.n_partitions

    def is_enumerated(self, n_permutations: int) -> bool:
        """Tell whether there are so few partitions that all are listed, for an exact test."""
        return self.n_partitions <= n_permutations + 1

    def n_relabellings(self, n_permutations: int) -> int:
        """Count the rows that ``relabellings`` yields. The observed labels are not among them."""
        return int(min(self.n_partitions - 1, n_permutations))

    def draws_per_hub(self) -> float:
        """Give the number of draws beyond which what one seed's draws share adds to their error."""
        return inf

    def min_pvalue(self, n_permutations: int) -> float:
        """Give the smallest p-value that a test with so many permutations can have."""
        return self.floor if self.is_enumerated(n_permutations) else 1 / (n_permutations + 1)

    def relabellings(self, n_permutations: int, seed: int, batch_size: int) -> Iterator[NDArray]:
        """Yield all partitions but the observed one if there are few enough, or else random draws.

        Each batch is (labellings, samples). The sequence does not depend on ``batch_size``.
        """
        if self.is_enumerated(n_permutations):
            observed = self._canonical(self.unit_labels)
            others = (labels for labels in self._partitions() if labels != observed)
            while batch := list(islice(others, batch_size)):
                yield np.array(batch, dtype=np.intp)[:, self._unit_of]
        else:
            yield from self._random_relabellings(n_permutations, seed, batch_size)

    def _random_relabellings(
        self, n_permutations: int, seed: int, batch_size: int
    ) -> Iterator[NDArray]:
        """Yield batches, (labellings, samples), of labels shuffled by sorting random keys."""
        rng = relabelling_stream(seed)
        # A key's high bits are its unit's stratum, so that labels stay within strata.
        key_range = 2 ** (64 - _LABEL_BITS - self._n_strata.bit_length())
        for start in range(0, n_permutations, batch_size):
            shape = (min(batch_size, n_permutations - start), len(self.unit_labels))
            keys = rng.integers(key_range, size=shape) + self._unit_strata * key_range
            yield self._in_order_of(keys).take(self._unit_of, axis=1)

    def _in_order_of(self, keys: NDArray) -> NDArray:
        """Sort the units' labels by each row of ``keys``. Both are (labellings, units)."""
        if self.unit_labels.max() > _LARGEST_PACKED_LABEL:
            return self.unit_labels[keys.argsort(axis=1)]
        # Labels ride through a sort in the keys' free bits, which is far faster than argsort.
        packed = (keys.view(np.uint64) << _LABEL_BITS) | self.unit_labels.astype(np.uint64)
        packed.sort(axis=1)
        return (packed & _LARGEST_PACKED_LABEL).astype(np.intp)

    def _find_twins(self, cell_strata: NDArray) -> list[list[int]]:
        """List the sets of two or more groups that have the same size in every stratum."""
        groups_by_sizes: dict[bytes, list[int]] = {}
        for group in range(self.labels.max() + 1):
            in_group = self._cell_labels == group
            strata_and_sizes = (
                cell_strata[in_group].tobytes() + self._cell_sizes[in_group].tobytes()
            )
            groups_by_sizes.setdefault(strata_and_sizes, []).append(group)
        return [groups for groups in groups_by_sizes.values() if len(groups) > 1]

    def _count_partitions(self) -> float:
        """Count the partitions as an exact integer, or as infinity if there are very many.

        That is the product of the strata's multinomial coefficients, over the ways to rename twins.
        """
        log_assignments = gammaln(np.bincount(self._unit_strata) + 1).sum()
        log_assignments -= gammaln(self._cell_sizes + 1).sum()
        log_renamings = sum(gammaln(len(groups) + 1) for groups in self._twins)
        if log_assignments - log_renamings > _LOG_COUNTLESS:
            return inf

        n_assignments = 1
        for stratum in self._movable_strata:
            _, sizes = self._cells(stratum)
            n_assignments *= _multinomial(sizes)
        n_renamings = prod(factorial(len(groups)) for groups in self._twins)
        return n_assignments // n_renamings

    def _has_mirror_image(self) -> bool:
        """Tell whether a continuous y is symmetric in each stratum, so that it can be reversed."""
        if self.levels is None or not 1 < self.n_partitions < inf:
            return False
        for stratum in self._movable_strata:
            labels, sizes = self._cells(stratum)
            values = np.repeat(self.levels[labels], sizes)
            is_symmetric = np.ptp(values + values[::-1]) < 1e-9
            if not is_symmetric:
                return False
        return True

    def _cells(self, stratum: int) -> tuple[list[int], list[int]]:
        """List the labels that occur in a stratum, and their numbers of units."""
        cells = slice(self._first_cells[stratum], self._first_cells[stratum + 1])
        return self._cell_labels[cells].tolist(), self._cell_sizes[cells].tolist()

    def _canonical(self, unit_labels: NDArray) -> list[int]:
        """Give the same partition, with twin groups named in order of first appearance."""
        _, first_units = np.unique(unit_labels, return_index=True)
        names = np.arange(len(first_units))
        for groups in self._twins:
            by_appearance = sorted(groups, key=lambda group: first_units[group])
            names[by_appearance] = groups
        return names[unit_labels].tolist()

    def _slots(self) -> list[tuple[list[int] | None, list[int], int]]:
        """List the choices that make up a partition, each as (units, groups, size).

        A slot deals ``size`` of the ``units`` to each of the ``groups``. Its units are None if it
        takes what the previous slots of its stratum left. Twins share one slot in the first stratum
        that holds them, where the order of their first units tells them apart.
        """
        slots: list[tuple[list[int] | None, list[int], int]] = []
        unseen_twins = {groups[0]: groups for groups in self._twins}
        for stratum in self._movable_strata:
            groups_left, sizes = self._cells(stratum)
            size_of = dict(zip(groups_left, sizes, strict=True))
            units: list[int] | None = np.flatnonzero(self._unit_strata == stratum).tolist()
            while groups_left:
                first_group = groups_left[0]
                groups = unseen_twins.pop(first_group, [first_group])
                slots.append((units, groups, size_of[first_group]))
                groups_left = [group for group in groups_left if group not in groups]
                units = None
        return slots

    def _partitions(self) -> Iterator[list[int]]:
        """Yield each distinct partition once, as the units' labels in canonical form."""
        slots = self._slots()
        labels = self.unit_labels.tolist()

        def fill(index: int, free_units: list[int]) -> Iterator[list[int]]:
            """Yield the labels for each way to fill this slot and the later ones."""
            if index == len(slots):
                yield labels.copy()
                return
            units, groups, size = slots[index]
            if units is not None:
                free_units = units
            for chosen in combinations(free_units, size * len(groups)):
                rest = _without(free_units, chosen)
                for parts in _equal_parts(list(chosen), size):
                    for group, part in zip(groups, parts, strict=True):
                        for unit in part:
                            labels[unit] = group
                    yield from fill(index + 1, rest)

        return fill(0, [])


def relabelling_stream(seed: int) -> np.random.Generator:
    """Make a separate random stream, since users often simulate their data from the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x5E71,)))


def _multinomial(sizes: list[int]) -> int:
    """Count the ways to deal units to groups of these sizes, which is (Σ m)! / Π m!."""
    n_ways = 1
    n_units = 0
    for size in sizes:
        n_units += size
        n_ways *= comb(n_units, size)
    return n_ways


def _without(units: list[int], taken: tuple[int, ...]) -> list[int]:
    return sorted(set(units).difference(taken))


def _equal_parts(units: list[int], size: int) -> Iterator[list[tuple[int, ...]]]:
    """Yield each split of ``units`` into unordered parts of one size, listed by first unit."""
    if size == 1 or size == len(units):  # there is only one split
        yield [tuple(units[start : start + size]) for start in range(0, len(units), size)]
        return
    first, *others = units
    for partners in combinations(others, size - 1):
        for parts in _equal_parts(_without(others, partners), size):
            yield [(first, *partners), *parts]


class TwoBatches(Design):
    """A design for labels 0 and 1, without strata or clusters.

    A draw takes time in proportion to the units, and a byte for each, so batches stay large.
    """

    def _random_relabellings(
        self, n_permutations: int, seed: int, batch_size: int
    ) -> Iterator[NDArray]:
        """Yield batches, (labellings, units), by tossing coins and then correcting the count.

        No unit is favoured in either step, so every labelling is equally likely.
        """
        rng = relabelling_stream(seed)
        n_units = len(self.labels)
        n_ones = int(self.labels.sum())
        threshold = 2**16 * n_ones // n_units
        for start in range(0, n_permutations, batch_size):
            batch = np.empty((min(batch_size, n_permutations - start), n_units), dtype=np.int8)
            for labels in batch:
                labels[:] = rng.integers(2**16, size=n_units, dtype=np.uint16) < threshold
                excess = np.count_nonzero(labels) - n_ones
                surplus_label = 1 if excess > 0 else 0
                candidates = np.flatnonzero(labels == surplus_label)
                flipped = rng.choice(candidates, abs(excess), replace=False)
                labels[flipped] = 1 - surplus_label
            yield batch
