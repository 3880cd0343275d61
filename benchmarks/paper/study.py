"""The paper's simulation study, with the R package's feature filter."""

from functools import partial

import numpy as np
import pandas as pd

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian
from semimanova.datasets import make_semicontinuous

from ..common.scenarios import PAPER_KEYS, draw_paper, paper_tables
from ..common.simulation import ALPHA, parser, simulate
from .hotelling import hotelling_pvalue

N_PERMUTATIONS = 199
# Ten exceedances in 199 already put p above 0.05, so stopping there changes no decision.
STOP_AFTER = 10
MODEL = SemicontinuousGaussian(feature_filter="per_group")


def estimates(scenario, rng):
    X, y = draw_paper(scenario, rng)
    grouped = PenaltySelector(MODEL).fit(X, y)
    support = grouped.best_estimator_.support_
    if not support.any():  # the paper's means leave these replicates out
        return dict.fromkeys(["kept", "penalty", "null_penalty"], np.nan)
    null = PenaltySelector(SemicontinuousGaussian(feature_filter=support)).fit(X)
    return {
        "kept": support.sum(),
        "penalty": grouped.best_penalty_,
        "null_penalty": null.best_penalty_,
    }


def rejections(scenario, rng, draw=draw_paper):
    X, y = draw(scenario, rng)
    result = PermutationMANOVA(
        PenaltySelector(MODEL),
        n_permutations=N_PERMUTATIONS,
        early_stopping=STOP_AFTER,
        n_jobs=1,
        engine="numba",
        random_state=rng,
    ).test(X, y)
    chen = hotelling_pvalue(X, y, N_PERMUTATIONS, rng) <= ALPHA if y.max() == 1 else np.nan
    return {
        "rejection": result.pvalue <= ALPHA,
        "rejection_chen": chen,
        "kept": result.n_features_kept,
    }


def mirna_parameters(path):
    """The authors' estimates, with their gaps filled as the paper describes."""
    stored, parameters = np.load(path), {}
    for scenario, source in {"A": "null", "B": "groups"}.items():
        means, covariance = stored[f"mean_{source}"], stored[f"covariance_{source}"]
        identity = np.eye(len(covariance))
        filled = np.where(np.isnan(covariance), identity, covariance) + 0.1 * identity
        parameters[scenario] = {
            "means": np.where(np.isnan(means), stored["mean_null"], means),
            "covariance": filled,
            "zero_probability": stored[f"zero_probability_{source}"],
        }
    return parameters


def draw_mirna(parameters, scenario, rng):
    return make_semicontinuous((5, 5), **parameters[scenario["scenario"]], random_state=rng)


def main(argv=None):
    arguments = parser(__doc__, ["estimates", "rejections", "mirna"])
    arguments.add_argument("--mirna", help="path of the authors' parameters, mirna_scenarios.npz")
    options = arguments.parse_args(argv)
    scenarios = paper_tables()[PAPER_KEYS]
    if options.part == "estimates":
        simulate("paper_estimates", estimates, scenarios, options, 100)
    elif options.part == "rejections":
        simulate("paper_rejections", rejections, scenarios, options, 200)
    elif options.mirna is None:
        print("Skipped: these scenarios need --mirna, the path of the authors' parameters.")
    else:
        replicate = partial(rejections, draw=partial(draw_mirna, mirna_parameters(options.mirna)))
        simulate("paper_mirna", replicate, pd.DataFrame({"scenario": ["A", "B"]}), options, 200)


if __name__ == "__main__":
    main()
