import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import normalize

from semimanova import (
    PermutationMANOVA,
    datasets,
)
from semimanova.preprocessing import Rarefier
from semimanova.testing import assert_groups_differ

from ..cautions import warns
from ..tables import counts, table
from .entry_points import TESTS, over

ADAPTIVE = PermutationMANOVA(statistic="adaptive", n_permutations=99, random_state=0)
X, y = counts((12, 12), ratio=1.5)
SHARES = normalize(X, "l1")
FORMS = {
    "counts": X,
    "sparse": sparse.csr_array(X),
    "shares": SHARES,
    "per million": 1e6 * SHARES,
    "rounded per million": (1e6 * SHARES).round(),
    "percent to two decimals": (100 * SHARES).round(2),
    "single precision": SHARES.astype(np.float32),
    "six decimals": SHARES.round(6),
    "four digits": np.vectorize(lambda share: float(f"{share:.4g}"))(100 * SHARES),
    "without singletons": normalize(X * (X > 4), "l1"),
    "filtered after dividing": SHARES[:, 20:],
    "unit length": normalize(X, "l2"),
    "Hellinger": np.sqrt(SHARES),
    "roots": np.sqrt(X),
    "logs of counts": np.log2(1 + X).astype(np.float32),
    "logs of shares": np.log1p(1e4 * SHARES),
    "decimal logs of percentages": np.log10(1 + 100 * SHARES),
    "scaled up and rounded": (1e4 * SHARES).round(),
    "estimated": X * np.where(np.arange(200) % 4, 1, np.random.default_rng(0).random(X.shape)),
    "beside a measurement": np.c_[X, np.linspace(5.1, 7.9, 24)[np.arange(24) * 7 % 24]],
}


@pytest.mark.allows("blind spot")
@over(TESTS)
@pytest.mark.parametrize("form", ["counts", "shares"])
@pytest.mark.allows("composition")
def test_every_entry_point_names_the_depths(run, form):
    first, second = (f"{np.median(X[y == k].sum(axis=1)):,.0f}" for k in (0, 1))
    with warns("depth", naming=f"{first} in 0, {second} in 1.*Rarefier"):
        run(FORMS[form][:, :], y)


@pytest.mark.parametrize("form", FORMS)
def test_depth_shows_through_each_form(form):
    with warns("depth") as caught:
        assert ADAPTIVE.test(FORMS[form], y).notes == (str(caught[0].message),)


@pytest.mark.parametrize("form", ["unit length", "Hellinger", "logs of counts", "logs of shares"])
def test_a_transformed_table_gives_the_depths_of_its_counts(form):
    with warns("depth"):
        assert ADAPTIVE.test(FORMS[form], y).notes == ADAPTIVE.test(X, y).notes


def test_depth_that_only_varies_more_in_one_group():
    shares = np.resize([1 / 16, 1, 1 / 8, 1 / 2], 24) * y + (1 - y) / 4
    reads = np.random.default_rng(0).binomial(counts((12, 12))[0], shares[:, None])
    with warns("depth", naming=r"1\.\d-fold in 0, \d\d\.\d-fold in 1"):
        ADAPTIVE.test(reads, y)


RAREFIED = Rarefier(random_state=0).fit_transform(X)
MEASURED = table((12, 12), 50, 0.3, shift=1)[0]
SILENT = {
    "rarefied": RAREFIED,
    "rarefied shares": normalize(RAREFIED, "l1"),
    "rarefied, Hellinger": np.sqrt(normalize(RAREFIED, "l1")),
    "rarefied, scaled up": 3 * RAREFIED,
    "logs of measurements": np.log1p(MEASURED),
    "cover with a mark for traces": np.where(MEASURED > 0, MEASURED.round().clip(0.5), 0),
    "equal depths": counts((12, 12))[0],
    "presence": X > 0,
    "measurements": MEASURED,
    "their shares": normalize(MEASURED, "l1"),
    "two decimals": MEASURED.round(2),
    "percent to one decimal": (100 * normalize(MEASURED, "l1")).round(1),
    "whole intensities": (1e6 * MEASURED).round(),
}


@pytest.mark.parametrize("form", SILENT)
def test_silent_on_rarefied_and_other_data(form):
    assert ADAPTIVE.test(SILENT[form], y).notes == ()


def test_depth_is_compared_under_the_design():
    reads, block = counts((30, 30), ratio=1.5)
    reads = np.vstack([Rarefier(random_state=0).fit_transform(reads[block == k]) for k in (0, 1)])
    labels = np.repeat([0, 1, 0, 1], [27, 3, 3, 27])
    assert ADAPTIVE.test(reads, labels, strata=block).notes == ()
    with warns("depth"):
        ADAPTIVE.test(reads, labels)


@pytest.mark.allows("depth")
@pytest.mark.parametrize("form", ["counts", "shares", "Hellinger", "logs of shares"])
def test_a_difference_must_survive_rarefying(form):
    with pytest.raises(AssertionError, match=r"cannot be trusted\. After rarefying"):
        assert_groups_differ(FORMS[form], y)
    assert assert_groups_differ(FORMS[form], y, despite="depth").pvalue <= 0.05
    changed = np.where(y[:, None], FORMS[form][:, ::-1], FORMS[form])
    assert assert_groups_differ(changed, y).pvalue == 0.001


@pytest.mark.allows("depth")
@pytest.mark.parametrize("form", ["estimated", "beside a measurement"])
def test_no_difference_is_trusted_where_the_counts_cannot_be_recovered(form):
    with pytest.raises(AssertionError, match=r"cannot be trusted\.\nDepth differs"):
        assert_groups_differ(FORMS[form], y)


@pytest.mark.parametrize("argument", ["strata", "covariates"])
def test_a_batch_does_not_hide_a_difference_within_it(argument):
    labels, run = np.repeat([0, 1, 0, 1], [7, 13, 13, 7]), np.repeat(["a", "b"], 20)
    reads = counts((7, 13, 13, 7), ratio=2)[0]
    with warns("depth", naming="strata|covariates"):
        clone(ADAPTIVE).set_params(statistic="omnibus").fit(reads, labels, **{argument: run})


def test_depth_along_a_skewed_gradient():
    test = clone(ADAPTIVE).set_params(statistic="omnibus", target_type="continuous")
    with warns("depth", naming=" y"):
        test.fit(counts((36, 4), ratio=3)[0], np.exp(np.arange(40) / 6))


def test_the_bundled_stages_differ_in_depth():
    soil = datasets.load_biocrust()
    with warns("depth", naming="19,632 in 'late'.*24,862 in 'early'"):
        ADAPTIVE.test(normalize(soil.data, "l1"), soil.target, strata=soil.strata)
