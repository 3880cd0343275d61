"""Relabelling as the covariates allow: the conditional permutation test of Berrett et al. (2020).

A step pairs the units within strata, and swaps each pair's labels with the odds of a model of y.
Each step is reversible. So running some steps backwards from the observed labels to a hub, and
forwards from the hub for each relabelling, makes all of them exchangeable under that model, however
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

_N_STEPS = 40  # swaps offered to each unit. Fewer would cost power, and never level
_LABELS_AT_ONCE = 2**15
_MOST_CHAINS = 500
_MOST_TRIALS = 200  # relabellings, to judge how far labels can move
# Hubs differ about as much as runs of this many draws, times the mobility, differ by chance.
_DRAWS_PER_HUB, _FEWEST_DRAWS = 3000, 199


class Mobility(NamedTuple):
    """How much labels move, as a share of how much they would without the covariates."""

    overall: float
    between_groups: NDArray
    unmoved: float  # the share of relabellings in which none moves
    n_moved: float  # how many units get another label, on average


class ConditionalDesign(Design):
    """``basis`` spans the covariates of the units, within their strata; see ``label_models``."""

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
        labels, strata, basis = self.unit_labels, self._unit_strata, basis[self._unit_order]
        if levels is None:
            self._odds_against = multinomial_model(labels, strata, basis)
        else:
            self._odds_against = gaussian_model(labels, levels, strata, basis)

    def is_enumerated(self, n_permutations: int) -> bool:
        return False

    def n_relabellings(self, n_permutations: int) -> int:
        return n_permutations

    def draws_per_hub(self) -> float:
        return max(int(_DRAWS_PER_HUB * self.mobility.overall), _FEWEST_DRAWS)

    def relabellings(self, n_permutations: int, seed: int, batch_size: int) -> Iterator[NDArray]:
        rows = self._chains(n_permutations, seed)
        while batch := list(islice(rows, batch_size)):
            yield np.array(batch).take(self._unit_of, axis=1)

    @cached_property
    def mobility(self) -> Mobility:
        n_trials = int(np.clip(20 * _LABELS_AT_ONCE // len(self.labels), 1, _MOST_TRIALS))
        draws = (self.relabellings, self._random_relabellings)
        moved = np.array([next(draw(n_trials, 0, n_trials)) for draw in draws])
        between = np.ones((1, 1))
        if self.levels is None:
            distances, n_groups = np.mean(moved != self.labels, axis=2), self.labels.max() + 1
            pairs = (n_groups * self.labels + moved).reshape(2, -1)
            flows, free_flows = (np.bincount(row, minlength=n_groups**2) for row in pairs)
            between = (flows / np.maximum(free_flows, 1)).reshape(n_groups, n_groups)
        else:
            distances = np.square(self.levels[moved] - self.levels[self.labels]).mean(axis=2)
        conditional, free = distances
        overall = conditional.mean() / max(free.mean(), 1e-300)
        n_moved = np.mean(moved[0] != self.labels) * len(self.unit_labels)
        return Mobility(overall, between, float(np.mean(conditional == 0)), n_moved)

    def _chains(self, n_permutations: int, seed: int) -> Iterator[NDArray]:
        rng, strata = relabelling_stream(seed), self._unit_strata
        places = np.arange(len(strata))
        is_even = (places - np.searchsorted(strata, strata)) % 2 == 0
        firsts = np.flatnonzero(is_even[:-1] & (strata[:-1] == strata[1:]))
        orders = (np.argsort(strata + rng.random(len(strata))) for _ in range(_N_STEPS))
        steps = [np.array([order[firsts], order[firsts + 1]], dtype=np.int32) for order in orders]
        hub = self._run(self.unit_labels[:, None].copy(), steps[::-1], rng)
        n_chains = int(np.clip(_LABELS_AT_ONCE // len(strata), 1, _MOST_CHAINS))
        for start in range(0, n_permutations, n_chains):
            chains = np.repeat(hub, min(n_chains, n_permutations - start), axis=1)
            yield from self._run(chains, steps, rng).T

    def _run(self, labels: NDArray, steps: Sequence[NDArray], rng: np.random.Generator) -> NDArray:
        """``labels`` has a column for each chain, and is changed in place."""
        for i, j in steps:
            a, b = labels[i], labels[j]
            change = (b - a) * (rng.random(a.shape) * (1 + self._odds_against(i, j, a, b)) < 1)
            labels[i], labels[j] = a + change, b - change
        return labels
