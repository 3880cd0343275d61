"""The shrunk model beside the paper's, on real studies with up to 300 features."""

import numpy as np
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from semimanova import PenaltySelector, PermutationMANOVA, ShrunkSemicontinuousGaussian

from ..common import real_studies
from ..common.simulation import ALPHA, grid, report, run_part

MOST_FEATURES = 300
N_PERMUTATIONS = 99


def some_features(X, rng):
    return X[:, rng.permutation(X.shape[1])[:MOST_FEATURES]]


def draw_larger(name, rng):
    """Draw up to 30 samples of each of the study's own groups."""
    rows, y = real_studies.power_rows(name, rng, n_each=30)
    return some_features(real_studies.at_one_depth(name, rows, rng), rng), y


def logistic_scores(X, y, new):
    limit = np.median(np.where(X > 0, X, X.max()).min(axis=1))
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return model.fit(np.log1p(X / limit), y).decision_function(np.log1p(new / limit))


def paper_scores(X, y, new):
    model = PenaltySelector().fit(X, y)
    first, second = (model.score_samples(new, np.full(len(new), group)) for group in (0, 1))
    return second - first


def shrunk_scores(X, y, new):
    return ShrunkSemicontinuousGaussian().fit(X, y).predict_proba(new)[:, 1]


def auc(scenario, rng):
    """The mean over five folds."""
    X, y = draw_larger(scenario["study"], rng)
    splitter = StratifiedKFold(min(5, *np.bincount(y)))  # the rows are in random order already
    methods = {"shrunk": shrunk_scores, "logistic": logistic_scores, "paper": paper_scores}
    return {
        name: np.mean(
            [
                roc_auc_score(y[test], scores(X[train], y[train], X[test]))
                for train, test in splitter.split(X, y)
            ]
        )
        for name, scores in methods.items()
    }


def rejections(X, y, tests, rng):
    options = {"n_permutations": N_PERMUTATIONS, "random_state": rng}
    return {
        name: PermutationMANOVA(**settings, **options).test(X, y).pvalue <= ALPHA
        for name, settings in tests.items()
    }


def power(scenario, rng):
    X, y = real_studies.draw_power(scenario["study"], rng)
    tests = {
        "shrunk": {"estimator": ShrunkSemicontinuousGaussian()},
        "omnibus": {"statistic": "omnibus"},
        "paper": {"early_stopping": 6},  # which changes no verdict at 0.05
    }
    return rejections(some_features(X, rng), y, tests, rng)


def level(scenario, rng):
    X, y = real_studies.draw_split(scenario["study"], rng)
    X = some_features(X, rng)
    model = ShrunkSemicontinuousGaussian()
    selecting = make_pipeline(SelectKBest(k=min(20, X.shape[1])), model)
    tests = {
        "shrunk": {"estimator": model, "early_stopping": 6},
        "after_selection": {"estimator": selecting, "early_stopping": 6},
    }
    return rejections(X, y, tests, rng)


def samples(scenario, rng):
    """The mean absolute errors of 5,000 drawn rows, over the features."""
    X, y = draw_larger(scenario["study"], rng)
    drawn, _ = ShrunkSemicontinuousGaussian().fit(X, y).sample(5000, random_state=rng)
    prevalences, drawn_prevalences = ((table > 0).mean(axis=0) for table in (X, drawn))
    means, drawn_means = (np.ma.log(table).mean(axis=0) for table in (X, drawn))
    return {
        "prevalence_error": np.abs(drawn_prevalences - prevalences).mean(),
        "mean_log_error": np.abs(drawn_means - means).mean(),
    }


def main():
    def studies():
        return grid(study=real_studies.studies("n_each", "CONFIRMATION"))

    parts = {auc: (studies, 4), power: (studies, 25), level: (studies, 25), samples: (studies, 2)}
    report(run_part("shrunk", __doc__, parts))


if __name__ == "__main__":
    main()
