import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from semimanova import (
    MANOVAResult,
    PermutationMANOVA,
    SpreadResult,
    drift_test,
    pairwise_tests,
    plot,
    spread_test,
    term_tests,
)
from semimanova._overall.spread.distances_to_centres import DistancesToCentres
from semimanova._scores import gower
from semimanova._scores.projection import Units
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from .. import transcription as plain
from ..cautions import warns
from ..tables import table

pytestmark = pytest.mark.allows("depth", "immobile", "missed effect", "distant centres")

CASES = json.loads((Path(__file__).parents[1] / "data" / "vegan_cases.json").read_text())["cases"]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
each_metric = pytest.mark.parametrize("metric", list(CASES[0]["vegan"]))
X, y = table((6, 5, 7), 12, 0.3, shift=1.5)
D = squareform(pdist(X, "braycurtis"))
IDS = [f"s{row}" for row in range(len(y))]


def permanova(metric=None, **options):
    options = {"n_permutations": 99, "random_state": 0, **options}
    return PermutationMANOVA(statistic="permanova", metric=metric, **options)


def points_of(ax):
    return np.vstack([dots.get_offsets() for dots in ax.collections])


def test_some_of_vegans_cases_have_negative_eigenvalues():
    assert all(min(case["vegan"]["braycurtis"]["eigenvalues"]) < -0.01 for case in CASES)


@each_case
@each_metric
def test_the_pseudo_f_and_r_squared_are_those_of_adonis2(case, metric, monkeypatch):
    monkeypatch.setattr(gower, "_ROWS_AT_ONCE", 4)
    values, metadata = np.array(case["X"]), pd.DataFrame(case["metadata"])
    groups, gradient = permanova(metric), permanova(metric, target_type="continuous")
    results = {
        "y": groups.test(values, metadata.y),
        "site + y": groups.test(values, metadata.y, strata=metadata.site),
        "age + site + y": groups.test(values, metadata.y, covariates=metadata[["age", "site"]]),
        "dose": gradient.test(values, metadata.dose),
        "age + y + dose": gradient.test(values, metadata.dose, covariates=metadata[["age", "y"]]),
    }
    for formula, result in results.items():
        assert_allclose([result.statistic, result.r_squared], case["vegan"][metric][formula])
    terms = term_tests(groups, values, metadata[["age", "site", "y"]], terms="y")
    found = [terms["statistic"][0], terms["r_squared"][0]]
    assert_allclose(found, case["vegan"][metric]["age + site + y"])


@each_case
@each_metric
def test_the_spread_and_the_ordination_are_those_of_betadisper(case, metric):
    values, groups, vegan = np.array(case["X"]), case["metadata"]["y"], case["vegan"][metric]
    result = spread_test(values, groups, metric=metric, n_permutations=19)
    assert_allclose(list(result.spread.values()), vegan["spread"])
    assert SpreadResult.from_dict(json.loads(json.dumps(result.to_dict()))) == result
    ax = plot.samples(values, groups, Figure().subplots(), metric=metric)
    squares = np.square(points_of(ax)[: len(values)]).sum(axis=0)
    assert_allclose(squares, vegan["eigenvalues"][:2])
    assert f"{vegan['eigenvalues'][0] / sum(vegan['eigenvalues']):.1%}" in ax.get_xlabel()


@each_case
def test_each_distance_to_a_centre_is_that_of_betadisper(case):
    labels = np.unique(case["metadata"]["y"], return_inverse=True)[1]
    distances = squareform(pdist(case["X"], "braycurtis"))
    statistic = DistancesToCentres.of_distances(distances, Units(len(labels)))
    sizes = np.bincount(labels)[labels]
    found = statistic.distances(labels[None])[0] * np.sqrt((sizes - 1) / sizes / statistic.scale)
    assert_allclose(found, case["vegan"]["braycurtis"]["distances"])


def test_whole_clusters_are_permuted_under_andersons_formula():
    labels, clusters = np.repeat([0, 1], [5, 6]), np.array([0, 0, 1, 2, 2, 3, 4, 4, 4, 5, 6])
    squares = np.square(D[:11, :11])

    def pseudo_f(labels):
        within = sum(
            squares[np.ix_(rows, rows)].sum() / 2 / rows.sum()
            for rows in (labels == 0, labels == 1)
        )
        return (squares.sum() / 22 - within) / (within / 9)

    every = [pseudo_f(np.array(row)) for row in plain.all_assignments(labels, None, clusters)]
    result = permanova().test(X[:11], labels, clusters=clusters)
    assert result.statistic == pytest.approx(pseudo_f(labels))
    assert_allclose(np.sort(result.null_distribution), np.sort(every))


def test_given_distances_give_what_their_table_does():
    expected = permanova().test(X, y)
    assert expected.metric == "braycurtis"
    assert expected == permanova("braycurtis", n_jobs=2).test(sparse.csr_matrix(X), y)
    order = np.random.default_rng(0).permutation(len(y))
    frame = pd.DataFrame(D, IDS, IDS)
    before = D.copy()
    noisy = D + 1e-9 * np.random.default_rng(0).random(D.shape)
    for given in [D, D.tolist(), D.astype(np.float32), noisy, frame, frame.iloc[:, order]]:
        result = permanova("precomputed").test(given, y)
        assert result.pvalue == expected.pvalue
        assert result.r_squared == pytest.approx(expected.r_squared)
    assert np.array_equal(D, before)
    with warns("reordered"):
        aligned = permanova("precomputed").test(frame, pd.Series(y, IDS).iloc[order])
    assert aligned.statistic == pytest.approx(expected.statistic)
    assert "R-squared" in repr(result)
    assert MANOVAResult.from_dict(json.loads(json.dumps(result.to_dict()))) == result
    assert pickle.loads(pickle.dumps(result)) == result


def test_scikit_bios_matrix_is_aligned_by_its_ids():
    skbio = pytest.importorskip("skbio")
    matrix = skbio.DistanceMatrix(D, IDS)
    with warns("reordered"):
        result = permanova("precomputed").test(matrix, pd.Series(y, IDS)[::-1])
    expected = skbio.stats.distance.permanova(matrix, y, permutations=0)["test statistic"]
    assert result.statistic == pytest.approx(expected)


def test_pairs_terms_spread_and_assertions_take_given_distances():
    metadata = {"y": y.astype(str), "age": np.arange(18) * 7 % 18}
    for run, labels in [(pairwise_tests, y), (term_tests, metadata)]:
        given = run(permanova("precomputed"), D, labels)
        computed = run(permanova(), X, labels)
        assert list(given)[-1] == list(computed)[-1] == "r_squared"
        for name in ("statistic", "pvalue", "r_squared"):
            assert_allclose(given[name], computed[name])
    design = {"clusters": np.arange(18) // 2 + 9 * y, "random_state": 0}
    assert spread_test(D, y, metric="precomputed", **design).spread == pytest.approx(
        spread_test(X, y, metric="braycurtis", **design).spread
    )
    assert assert_groups_differ(D, y, metric="precomputed").statistic_name == "permanova"
    for given, metric in [(D, "precomputed"), (X, "braycurtis")]:
        with pytest.raises(AssertionError, match="R-squared"):
            assert_no_group_difference(given, y, metric=metric)
    assert drift_test(X[:6], X[11:], statistic="permanova", alpha=0.05).drifted


def test_identical_replicates_and_identical_samples_give_finite_results():
    two_kinds = permanova().test(np.repeat([[3.0, 7], [5, 4]], 5, axis=0), np.arange(10) // 5)
    assert two_kinds.r_squared == pytest.approx(1)
    assert two_kinds.pvalue <= 0.03
    same = permanova().test(np.ones((10, 3)), np.arange(10) // 5)
    assert (same.statistic, same.pvalue, same.r_squared) == (0, 1, 0)


def test_plots_with_few_species_are_alike_only_without_a_metric():
    rng = np.random.default_rng(0)
    rich = rng.lognormal(0, 0.3, (10, 40))
    cover, groups = (
        np.r_[rich, np.eye(10, 40) + np.eye(10, 40, 10)],
        np.repeat(["rich", "poor"], 10),
    )
    plain_spread = spread_test(cover, groups, random_state=0)
    assert any("follows richness" in note for note in plain_spread.notes)
    result = spread_test(cover, groups, metric="braycurtis", random_state=0)
    assert result.spread["poor"] > 3 * result.spread["rich"]
    assert result.pvalue <= 0.01
    assert not any("richness" in note for note in result.notes + spread_test(X, y).notes)


@pytest.mark.parametrize("metric", [None, "aitchison"])
def test_the_ordination_removes_the_strata(metric):
    values, groups = table((10, 10), 30, 0, sd=0.2)
    sites = np.arange(20) % 2
    values *= np.exp(3 * np.outer(sites, np.arange(30) < 15) + np.outer(groups, np.arange(30) % 2))
    for strata, leading in [(None, sites), (sites, groups)]:
        ax = plot.samples(values, groups, Figure().subplots(), metric=metric, strata=strata)
        assert abs(np.corrcoef(points_of(ax)[:, 0], leading)[0, 1]) > 0.9


def test_a_finding_that_a_small_scattered_group_explains_gets_a_warning():
    logs, groups = np.random.default_rng(0).normal(size=(40, 100)), np.repeat([0, 1], [10, 30])
    with warns("variability", naming="samples of 0"):
        result = permanova("aitchison").test(np.exp(logs * (2 - groups[:, None])), groups)
    assert result.pvalue <= 0.05
    logs[:10] = 2 * logs[:10] + 2 * (np.arange(100) % 2)
    assert permanova("aitchison").test(np.exp(logs), groups).notes == ()


def test_a_plain_spread_that_distant_centres_hide_gets_a_warning():
    values, groups = table((8, 8, 8), 30, 0, sd=0.3)
    values[16:] *= 30.0 ** np.random.default_rng(0).choice([-1, 1], (8, 30))
    strata = np.isin(np.arange(24), [0, 1, *range(8, 17)])
    with warns("missed effect", naming="samples of 2"):
        result = spread_test(values, groups, strata=strata, metric="braycurtis", random_state=0)
    assert result.pvalue > 0.05


def uneven_reads(depths):
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(3, 2, 60) * rng.lognormal(0, 0.3, (30, 60)) * depths[:, None])


def test_distances_that_mostly_show_depth_get_a_warning():
    reads, groups = uneven_reads(np.repeat(np.geomspace(1, 10, 15), 2)), np.arange(30) % 2
    with warns("depth", naming="variation in the distances"):
        permanova().test(reads, groups)
    with warns("depth", naming="variation in the distances"):
        plot.samples(reads, groups, Figure().subplots(), metric="braycurtis")
    assert permanova().test(reads / reads.sum(axis=1, keepdims=True), groups).notes == ()


@pytest.mark.parametrize("power", [1 / 2, 1 / 4])
def test_depth_shows_in_the_roots_of_large_counts(power):
    groups = np.arange(30) % 2
    with warns("depth", naming="Depth differs"):
        permanova().test(uneven_reads(3 + 3 * groups) ** power, groups)


def test_given_distances_show_doubled_samples_and_spells():
    with warns("copies", naming="repeat another row"):
        permanova("precomputed").test(np.kron(D[5:, 5:], np.ones((2, 2))), np.arange(26) // 14)
    walks = np.random.default_rng(0).normal(size=(8, 12, 20)).cumsum(axis=1).reshape(96, 20)
    subjects, visits = np.divmod(np.arange(96), 12)
    with warns("copies", naming="comes in runs"):
        permanova("precomputed").test(squareform(pdist(walks)), visits < 6, strata=subjects)


def changed(row, column, value):
    distances = D.copy()
    distances[row, column] = value
    return pd.DataFrame(distances, IDS, IDS)


@pytest.mark.allows("empty samples")
@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (X, {"metric": "precomputed"}, "square matrix"),
        (pdist(X), {"metric": "precomputed"}, "squareform"),
        (changed(2, 5, 0.01), {"metric": "precomputed"}, "symmetric.*'s2'"),
        (changed(2, 5, np.nan), {"metric": "precomputed"}, "finite.*'s2'"),
        (changed(4, 4, 0.5), {"metric": "precomputed"}, "diagonal.*'s4'"),
        (-D, {"metric": "precomputed"}, "Negative values"),
        (np.broadcast_to(0.0, (10_001, 10_001)), {"metric": "precomputed"}, "over the limit"),
        (X * (np.arange(18) != 3)[:, None], {}, "Samples 3 are empty"),
        (X * (np.arange(18) != 3)[:, None], {"metric": "cosine"}, "Samples 3 are empty"),
        (X + 1, {"metric": "jaccard"}, "has no zeros"),
        (X, {"metric": "unifrac"}, "metric must be"),
        (X, {"metric": "jaccard", "statistic": "omnibus"}, "takes no distance"),
    ],
)
def test_errors_name_what_is_wrong(given, options, message):
    with pytest.raises(ValueError, match=message):
        permanova().set_params(**options).test(given, y)


def test_too_many_samples_are_refused():
    with pytest.raises(ValueError, match="over the limit of 10,000"):
        permanova().test(np.random.default_rng(0).random((10_001, 2)), np.arange(10_001) % 2)
