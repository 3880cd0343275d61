"""Draw tables from the paper's 448 scenarios, and from alternatives that it lacks."""

import numpy as np
import pandas as pd

from semimanova.datasets import make_semicontinuous

from .paths import BENCHMARKS

PAPER_KEYS = ["n_groups", "group_size", "n_features", "c1", "c2", "zero_probability", "rho"]
IS_NULL = "c1 == 0 and c2 == 0"


def paper_tables():
    """Return the figures that Sabbioni, Agostinelli and Farcomeni print for each scenario."""
    return pd.read_csv(BENCHMARKS / "paper_tables.csv")


def draw_paper(scenario, rng):
    settings = {key: scenario[key] for key in PAPER_KEYS[2:]}
    sizes = [scenario["group_size"]] * scenario["n_groups"]
    return make_semicontinuous(sizes, **settings, random_state=rng)


ALTERNATIVES = [
    "mixed signs",
    "few strong features",
    "turnover",
    "heavy tails",
    "uneven prevalences and variances",
    "abundant features",
    "sequencing counts",
]
SPREADS = ["first group spread", "last group spread"]


def other_scenarios():
    designs = [("10 10", 100, 0.0), ("6 6 6", 300, 0.3), ("4 20", 100, 0.0), ("25 25", 40, 0.3)]
    rows = [(kind, *design) for kind in ALTERNATIVES + SPREADS for design in designs]
    return pd.DataFrame(rows, columns=["kind", "sizes", "n_features", "rho"])


def draw_other(scenario, rng):
    """Draw features with log means of sd 1.5, log sd 1 and 40% zeros, changed as ``kind`` says."""
    kind = scenario["kind"]
    p = scenario["n_features"]
    rho = scenario["rho"]
    sizes = [int(size) for size in scenario["sizes"].split()]
    y = np.repeat(np.arange(len(sizes)), sizes)
    n = len(y)
    trend = y[:, None] / y.max()
    means = rng.normal(0, 1.5, p)
    zeros = np.full((n, p), 0.4)
    signs = rng.choice([-1, 1], p)
    own = rng.standard_t(2, (n, p)) if kind == "heavy tails" else rng.normal(size=(n, p))
    shared = rng.normal(size=(n, 1))
    noise = np.sqrt(1 - rho) * own + np.sqrt(rho) * shared

    shift = np.zeros(p)
    if kind == "mixed signs":
        shift = 0.45 * signs
    elif kind == "few strong features":
        shift[:3] = 2.5 * signs[:3]
    elif kind == "turnover":
        zeros += 0.16 * (trend - 0.5) * np.resize([-1, 1], p)
    elif kind == "heavy tails":
        shift = 0.8 * signs
    elif kind == "uneven prevalences and variances":
        noise *= rng.lognormal(0, 0.5, p)
        shift[: p // 4] = signs[: p // 4]
        zeros = rng.beta(1.2, 0.8, p) ** np.exp(trend * shift[::-1])
    elif kind == "abundant features":
        top = np.argsort(means)[-5:]
        shift[top] = 1.2 * signs[top]
        zeros[:, top] = 0
    elif kind == "sequencing counts":
        shift[: p // 4] = 0.8 * signs[: p // 4]
    else:
        spread_group = 0 if kind == "first group spread" else y.max()
        noise[y == spread_group] *= 2

    X = np.exp(np.clip(means + trend * shift + noise, -100, 100))
    if kind == "sequencing counts":  # zeros come from sampling, at depths that vary
        depths = rng.lognormal(np.log(5 * p), 0.4, n).astype(int)
        counts = rng.multinomial(depths, X / X.sum(axis=1, keepdims=True))
        return counts / depths[:, None], y
    is_present = rng.random((n, p)) >= zeros
    return X * is_present, y
