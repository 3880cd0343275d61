"""Permuting as the covariates allow: the conditional permutation test of Berrett et al. (2020).

A step pairs the units within strata, and swaps each pair's labels with the odds of a model of y.
Each step is reversible. So running some steps backwards from the observed labels to a hub, and
forwards from the hub for each permutation, makes all of them exchangeable under that model, however
slowly the steps mix (Besag and Clifford 1989).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .design import Design, relabelling_stream
from .label_models import gaussian_model, multinomial_model

_N_STEPS = 40  # swaps offered to each unit. Fewer would cost power, but not raise the type I error
_LABELS_AT_ONCE = 2**15
_MOST_CHAINS = 500
_MOST_TRIALS = 200  # permutations, to judge how far labels can move
# Hubs differ about as much as runs of this many draws, times the mobility, differ by chance.
_DRAWS_PER_HUB = 3000
_FEWEST_DRAWS_PER_HUB = 199


class Mobility(NamedTuple):
    """How much the conditional permutations move the labels."""

    overall: float  # as a share of how much they would move without the covariates
    between_groups: NDArray  # (groups, groups): the same share, from each group to each other
    unmoved: float  # the share of permutations in which no label moves
    n_moved: float  # how many units get another label, on average


class ConditionalDesign(Design):
    """A design whose permutations keep the labels' relation to the covariates.

    ``basis``, (units, covariates), spans the covariates within strata; see ``label_models``.
    """

    def __init__(
        self,
        labels: NDArray,
        strata: NDArray | None,
        clusters: NDArray | None,
        levels: NDArray | None,
        basis: NDArray,
    ) -> None:
        super().__init__(labels, strata, clusters, levels)
        self.seconds_to_draw = 2e-8 * _N_STEPS * len(basis)
        basis = basis[self._unit_order]
        if levels is None:
            self._odds_against = multinomial_model(self.unit_labels, self._unit_strata, basis)
        else:
            self._odds_against = gaussian_model(self.unit_labels, levels, self._unit_strata, basis)

    def is_enumerated(self, n_permutations: int) -> bool:
        return False

    def n_relabellings(self, n_permutations: int) -> int:
        return n_permutations

    def draws_per_hub(self) -> float:
        return max(int(_DRAWS_PER_HUB * self.mobility.overall), _FEWEST_DRAWS_PER_HUB)

    def relabellings(self, n_permutations: int, seed: int, batch_size: int) -> Iterator[NDArray]:
        """Yield conditional permutations in batches of shape (labellings, samples)."""
        draws = self._draws(n_permutations, seed)
        while batch := list(islice(draws, batch_size)):
            yield np.array(batch).take(self._unit_of, axis=1)

    @cached_property
    def mobility(self) -> Mobility:
        """How far some conditional permutations move the labels, against as many free ones."""
        n_trials = int(np.clip(20 * _LABELS_AT_ONCE // len(self.labels), 1, _MOST_TRIALS))
        conditional = next(self.relabellings(n_trials, seed=0, batch_size=n_trials))
        free = next(self._random_relabellings(n_trials, seed=0, batch_size=n_trials))

        distances = self._distances(conditional)
        free_distances = self._distances(free)
        if self.levels is None:
            between_groups = self._flows(conditional) / np.maximum(self._flows(free), 1)
        else:
            between_groups = np.ones((1, 1))
        return Mobility(
            overall=distances.mean() / max(free_distances.mean(), 1e-300),
            between_groups=between_groups,
            unmoved=float(np.mean(distances == 0)),
            n_moved=np.mean(conditional != self.labels) * len(self.unit_labels),
        )

    def _distances(self, labellings: NDArray) -> NDArray:
        """Measure how far each of (labellings, samples) lies from the observed labels.

        That is the share of labels that differ, or the mean squared change of a continuous y.
        """
        if self.levels is None:
            return np.mean(labellings != self.labels, axis=1)
        return np.square(self.levels[labellings] - self.levels[self.labels]).mean(axis=1)

    def _flows(self, labellings: NDArray) -> NDArray:
        """Count the samples of all labellings by observed and new label, as (groups, groups)."""
        n_groups = self.labels.max() + 1
        moves = n_groups * self.labels + labellings
        return np.bincount(moves.ravel(), minlength=n_groups**2).reshape(n_groups, n_groups)

    def _draws(self, n_permutations: int, seed: int) -> Iterator[NDArray]:
        """Yield each permutation of the units' labels, as (units,), from a chain of its own."""
        rng = relabelling_stream(seed)
        steps = self._pairings(rng)
        hub = self._run(self.unit_labels[:, None].copy(), steps[::-1], rng)
        n_chains = int(np.clip(_LABELS_AT_ONCE // len(hub), 1, _MOST_CHAINS))
        for start in range(0, n_permutations, n_chains):
            chains = np.repeat(hub, min(n_chains, n_permutations - start), axis=1)
            yield from self._run(chains, steps, rng).T

    def _pairings(self, rng: np.random.Generator) -> list[NDArray]:
        """Pair the units at random within strata, as an array of shape (2, pairs) for each step."""
        strata = self._unit_strata  # in ascending order
        place_in_stratum = np.arange(len(strata)) - np.searchsorted(strata, strata)
        is_even = place_in_stratum % 2 == 0
        has_next = strata[:-1] == strata[1:]
        firsts = np.flatnonzero(is_even[:-1] & has_next)
        pairings = []
        for _ in range(_N_STEPS):
            shuffled = np.argsort(strata + rng.random(len(strata)))
            pairings.append(np.array([shuffled[firsts], shuffled[firsts + 1]], dtype=np.int32))
        return pairings

    def _run(self, labels: NDArray, steps: Sequence[NDArray], rng: np.random.Generator) -> NDArray:
        """Offer each step's pairs a swap. ``labels`` is (units, chains), and changes in place."""
        for i, j in steps:
            a = labels[i]
            b = labels[j]
            # A swap has the chance 1 / (1 + the odds against it).
            is_swapped = rng.random(a.shape) * (1 + self._odds_against(i, j, a, b)) < 1
            change = (b - a) * is_swapped
            labels[i] = a + change
            labels[j] = b - change
        return labels
