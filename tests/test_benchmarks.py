"""The code behind the published figures: the comparator, the baseline and the study runner."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist

from benchmarks.common import peers, saving, simulation
from benchmarks.cost import baseline
from benchmarks.paper import hotelling, study
from semimanova import PenaltySelector, __version__

from .tables import TABLES, table


@pytest.mark.parametrize("name", ["ordinary", "at the bound"])
def test_baseline_solves_the_same_problem(name):
    X, y = TABLES[name]
    selector = PenaltySelector().fit(X, y)
    prepared = baseline.prepare(X, selector.best_estimator_.support_)
    assert baseline.best_penalty(*prepared, y) == pytest.approx(selector.best_penalty_, rel=1e-5)


@pytest.mark.parametrize("p", [5, 30])
def test_hotelling_equals_its_formulas(p):
    X, y = table((5, 6), p, 0.3, shift=0.3)
    logs, n, grid = np.ma.log(X), 11, hotelling.PENALTIES
    labellings = [y, *np.random.default_rng(0).permuted(np.tile(y, (19, 1)), axis=1)]

    def parts(labels, penalty):
        means = np.ma.array([logs[labels == k].mean(axis=0) for k in (0, 1)])
        residuals, d = (logs - means[labels]).filled(0), (means[0] - means[1]).filled(0)
        inverses = np.linalg.inv(
            residuals.T @ residuals / (n - 2) + np.multiply.outer(penalty, np.eye(p))
        )
        m, m_prime = np.einsum("kii->k", inverses) / p, (inverses**2).sum(axis=(1, 2)) / p
        a = 1 - p / n * (1 - penalty * m)
        theta_2 = (1 - penalty * m) / a**3 - penalty * (m - penalty * m_prime) / a**4
        return 30 / n * d @ inverses @ d, (1 - penalty * m) / a + 1.6448536 * np.sqrt(
            2 * theta_2 / p
        )

    observed, *others = (parts(labels, grid)[1] for labels in labellings)
    penalty = np.median([grid[np.abs(q - observed) <= 0.5].min(initial=grid[-1]) for q in others])
    statistics = np.array([parts(labels, np.array([penalty]))[0] for labels in labellings])
    residuals = hotelling.moments(X, y[None] == 0)[1]
    eigenvalues = np.linalg.eigvalsh(residuals @ residuals.transpose(0, 2, 1))
    assert_allclose(hotelling.critical_values(eigenvalues, p)[0], observed, rtol=1e-6)
    found = hotelling.hotelling_pvalue(X, y, 19, np.random.default_rng(0))
    assert found == np.mean(statistics >= statistics[0] - 1e-9)


def test_an_interrupted_study_resumes_to_the_same_figures(tmp_path):
    def run(folder, replicates, where):
        places = ["--output", str(folder), "--checkpoints", str(folder), "--n-jobs", "1"]
        where += " and n_features == 50 and group_size == 5 and n_groups == 2 and c1 == 5"
        study.main(["estimates", "--replicates", str(replicates), "--where", where, *places])
        return pd.read_csv(folder / "paper_estimates.csv")

    run(tmp_path, 2, "rho == 0")
    checkpoint = tmp_path / "paper_estimates-0.jsonl"
    finished = checkpoint.read_text()
    checkpoint.write_text(finished + '["half a li')
    pd.testing.assert_frame_equal(
        run(tmp_path, 3, "rho < 1"), run(tmp_path / "fresh", 3, "rho < 1")
    )
    assert checkpoint.read_text().startswith(finished)


def test_pooled_runs_equal_one_run():
    values = np.random.default_rng(0).normal(size=30)

    def summary(part):
        return pd.DataFrame([simulation._summarize('{"p": 1}', [{"x": value} for value in part])])

    pooled = simulation.pool([summary(values[:7]), summary(values[7:])])
    pd.testing.assert_frame_equal(pooled, summary(values))


def provenance(folder):
    return json.loads((folder / "provenance.json").read_text())


def test_a_result_records_what_made_it(tmp_path):
    (tmp_path / "old.csv").write_text("x\n1\n")
    for name in ["first", "second", "first"]:
        saving.save(pd.DataFrame({"x": [0.5]}), name, tmp_path)

    assert (tmp_path / "first.csv").read_text() == "x\n0.5\n"
    assert list(provenance(tmp_path)) == ["first.csv", "second.csv"]
    [run] = provenance(tmp_path)["first.csv"]
    assert run["semimanova"] == __version__
    assert list(run["machine"]) == ["cpu", "cores", "python", "numpy", "scipy", "scikit-learn"]
    assert all(run["machine"].values())


def test_a_pooled_result_keeps_the_record_of_each_run(tmp_path):
    def replicate(scenario, rng):
        return {"x": rng.random()}

    (tmp_path / "old.csv").write_text("p,replicates,x,x_se\n1,2,0.5,0.1\n")
    places = ["--output", str(tmp_path), "--checkpoints", str(tmp_path), "--n-jobs", "1"]
    for seed in ["1", "2"]:
        options = simulation.parser("", ["a"]).parse_args(["a", "--pool", "--seed", seed, *places])
        simulation.simulate("old", replicate, simulation.grid(p=[1]), options, 2)

    unrecorded, *recorded = provenance(tmp_path)["old.csv"]
    assert unrecorded is None
    assert [run["semimanova"] for run in recorded] == [__version__] * 2


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_new_code_is_an_uncommitted_change_and_a_new_result_is_not(tmp_path):
    def git(*arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.org"]
        return subprocess.check_output(["git", *settings, *arguments], cwd=tmp_path, text=True)

    assert saving._git_state(tmp_path) == {}
    git("init")
    git("commit", "--allow-empty", "--no-gpg-sign", "--message", "Start")
    commit = git("rev-parse", "HEAD").strip()
    saving.save(pd.DataFrame({"x": [1]}), "new", tmp_path / "benchmarks" / "results")
    assert saving._git_state(tmp_path) == {"commit": commit, "uncommitted_changes": False}
    (tmp_path / "benchmarks" / "new.py").touch()
    assert saving._git_state(tmp_path) == {"commit": commit, "uncommitted_changes": True}


def test_permanova_on_one_euclidean_feature_is_anova():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [4, 5])
    x, covariates = rng.normal(size=(9, 1)) + y[:, None], rng.normal(size=(9, 2))
    expected = stats.permutation_test(
        (x[:4, 0], x[4:, 0]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert peers.permanova(pdist(x), peers.labellings(y, rng))[0] == pytest.approx(expected.pvalue)
    fit = sm.OLS(x, np.c_[np.ones(9), covariates, y]).fit()
    found = peers.marginal_f(peers.gower(pdist(x)), y, covariates, np.arange(9)[None])
    assert found * fit.df_resid == pytest.approx(fit.tvalues[-1] ** 2)


def test_ks_takes_the_smallest_pvalue():
    X = np.ceil(table((30, 20), 6, 0.1, shift=1.5)[0])
    smallest = min(stats.ks_2samp(column[:30], column[30:]).pvalue for column in X.T)
    assert peers.ks_bonferroni(X[:30], X[30:]) == pytest.approx(6 * smallest)
