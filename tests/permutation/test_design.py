from collections import Counter

import numpy as np
import pytest
from scipy import stats

from semimanova._permutation.design import Design

from .. import transcription as plain

DESIGNS = {
    "equal groups": ([0, 1, 0, 1, 1, 0], None, None),
    "unequal groups": ([0, 0, 1, 1, 1], None, None),
    "two twins and a third": ([2, 0, 1, 1, 0, 2, 1], None, None),
    "three twins": ([2, 1, 0, 0, 1, 2], None, None),
    "singletons": ([0, 1, 2, 2, 3], None, None),
    "pairs": ([0, 1, 1, 0, 0, 1, 1, 0], [0, 0, 1, 1, 2, 2, 3, 3], None),
    "equal totals, unequal in strata": ([0, 0, 1, 0, 1, 1], [0, 0, 0, 1, 1, 1], None),
    "a stratum that cannot move": ([0, 1, 2, 2, 0, 1, 2], [1, 1, 0, 0, 2, 2, 2], None),
    "twins absent at first": ([0, 1, 2, 3, 0, 3, 2], [0, 0, 1, 1, 1, 2, 2], None),
    "unequal clusters": ([0, 0, 0, 1, 0, 1, 1, 1], None, [3, 3, 3, 1, 0, 2, 2, 1]),
    "clusters in strata": (
        [0, 0, 1, 1, 0, 1, 1, 0, 1],
        [0, 0, 0, 0, 1, 1, 1, 1, 1],
        [0, 0, 1, 1, 2, 3, 3, 4, 5],
    ),
}


def arrays(name):
    return [None if codes is None else np.array(codes) for codes in DESIGNS[name]]


@pytest.mark.parametrize("name", DESIGNS)
def test_enumeration_lists_each_partition_once(name):
    design, assignments = Design(*arrays(name)), plain.all_assignments(*arrays(name))
    listed = np.vstack([design.labels, *design.relabellings(999, 0, 4)])
    assert design.n_partitions == len(listed)
    assert Counter(map(plain.partition, listed)) == Counter({*map(plain.partition, assignments)})
    assert {*map(tuple, listed)} <= {*map(tuple, assignments)}


@pytest.mark.parametrize("name", DESIGNS)
def test_random_draws_are_uniform_over_the_allowed_labellings(name, monkeypatch):
    monkeypatch.setattr(Design, "is_enumerated", lambda *_: False)
    design = Design(*arrays(name))
    drawn = np.vstack(list(design.relabellings(6000, 0, 1000)))
    counts = Counter(map(tuple, drawn))
    assert set(counts) == {*map(tuple, plain.all_assignments(*arrays(name)))}
    assert stats.chisquare(list(counts.values())).pvalue > 1e-4
    assert np.array_equal(drawn[:50], np.vstack(list(design.relabellings(50, 0, 7))))


def test_enumerates_up_to_one_more_than_the_permutations():
    design = Design(np.repeat([0, 1], 5))
    assert (design.n_partitions, design.is_enumerated(125), design.is_enumerated(124)) == (
        126,
        1,
        0,
    )


def test_large_designs():
    assert Design(np.arange(3000) % 3).min_pvalue(999) == 0.001
    one_against_many = Design(np.append(0, np.ones(1500, dtype=int)))
    assert sum(map(len, one_against_many.relabellings(1500, 0, 100))) == 1500
