"""How often each test rejects at 0.05 when nothing differs."""

import numpy as np
import pandas as pd

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
    spread_test,
)
from semimanova.datasets import make_semicontinuous

from ..common.simulation import ALPHA, grid, parser, simulate

# With 19 permutations an exact test rejects exactly one time in 20, as it does with 999.
SETTINGS = {
    "default": {},
    "per_group": {"estimator": PenaltySelector(SemicontinuousGaussian(feature_filter="per_group"))},
    "variance target": {
        "estimator": PenaltySelector(SemicontinuousGaussian(penalty_target="variance"))
    },
    "cv": {"estimator": PenaltySelector(criterion="cv")},
    "per_feature": {"estimator": PenaltySelector(per_feature=True)},
    "early_stopping": {"early_stopping": 2, "n_permutations": 99},
    "adaptive": {"statistic": "adaptive"},
    "omnibus": {"statistic": "omnibus"},
}


def build(name, rng, **options):
    options = {"n_permutations": 19, **SETTINGS[name], **options}
    return PermutationMANOVA(n_jobs=1, random_state=rng, **options)


def settings(scenario, rng):
    """Three groups of 4, with 60% zeros and a log-scale standard deviation of 2."""
    X, y = make_semicontinuous(
        (4, 4, 4), scenario["n_features"], zero_probability=0.6, random_state=rng
    )
    return {"rejection": build(scenario["test"], rng).test(X**2, y).pvalue <= ALPHA}


def designs(scenario, rng):
    """Uneven blocks, or subjects of 1 to 4 samples, with effects of their own."""
    subjects = np.repeat(range(12), rng.integers(1, 5, 12))
    y, blocks = subjects // 6, np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1])[subjects]
    design = {
        name: units
        for name, units in {"strata": blocks, "clusters": subjects}.items()
        if name in scenario["design"]
    }
    X, _ = make_semicontinuous([len(y)], 20, random_state=rng)
    for units in design.values():
        X *= make_semicontinuous([12], 20, zero_probability=0.1, random_state=rng)[0][units]
    test = build(scenario["test"], rng)
    return {
        "heeded": test.test(X, y, **design).pvalue <= ALPHA,
        "ignored": test.test(X, y).pvalue <= ALPHA,
    }


def posthoc(scenario, rng):
    """Four groups of 5. A shift raises the first 5 of 30 features in the last group."""
    X, y = make_semicontinuous((5,) * 4, 30, rho=scenario["rho"], random_state=rng)
    X[y == 3, :5] *= np.exp(shift := scenario["shift"])
    features = feature_tests(X, y, n_permutations=199, n_jobs=1, random_state=rng)
    errors = {"features": features["adjusted_pvalue"][5 if shift else 0 :].min() <= ALPHA}
    for name in ("default", "adaptive"):
        pairs = pairwise_tests(build(name, rng, n_permutations=199), X, y)
        true_nulls = (pairs["group_2"] != 3) | (not shift)
        errors[f"pairs_{name}"] = pairs["adjusted_pvalue"][true_nulls].min() <= ALPHA
    return errors


def spread(scenario, rng):
    """Logs of equal spread. A shift moves each feature of the second group up or down."""
    X, y = make_semicontinuous(list(map(int, scenario["sizes"].split())), 50, random_state=rng)
    X[y == 1] *= np.exp(scenario["shift"] * rng.choice([-1, 1], 50))
    result = spread_test(X, y, n_permutations=199, random_state=rng)
    rejected, cautioned = result.pvalue <= ALPHA, any("centres" in note for note in result.notes)
    return {"rejection": rejected, "rejection_without_caution": rejected and not cautioned}


def draw_two_groups(scenario, rng):
    settings = {key: value for key, value in scenario.items() if key != "group_size"}
    return make_semicontinuous([scenario["group_size"]] * 2, **settings, random_state=rng)


def wilks(scenario, rng):
    test = PermutationMANOVA(SemicontinuousGaussian(0), method="asymptotic")
    try:
        return {
            "rejection": test.test(*draw_two_groups(scenario, rng)).pvalue <= ALPHA,
            "refused": 0,
        }
    except ValueError:  # the unpenalized covariance is not positive definite
        return {"rejection": np.nan, "refused": 1}


def assumption(scenario, rng):
    return {"rejection": presence_assumption_test(*draw_two_groups(scenario, rng)).pvalue <= ALPHA}


PARTS = {
    settings: pd.DataFrame(
        {"test": SETTINGS.keys(), "n_features": [40, 40, 40, 40, 12, 40, 40, 40]}
    ),
    designs: grid(
        design=["strata", "clusters", "strata and clusters"],
        test=["default", "adaptive", "omnibus"],
    ),
    spread: grid(sizes=["5 5", "4 20"], shift=[0, 1, 2]),
    posthoc: grid(shift=[0, 3], rho=[0.4]),
    wilks: grid(
        group_size=[15, 100], n_features=[5], zero_probability=[0, 0.1, 0.4], rho=[0, 0.4, 0.8]
    ),
    assumption: grid(
        group_size=[5, 50], n_features=[3, 50, 2000], zero_probability=[0.5, 0.9]
    ).query("n_features > 3 or zero_probability < 0.9"),
}


def main():
    parts = {replicate.__name__: replicate for replicate in PARTS}
    options = parser(__doc__, list(parts)).parse_args()
    replicate = parts[options.part]
    print(simulate(f"level_{options.part}", replicate, PARTS[replicate], options, 1000))


if __name__ == "__main__":
    main()
