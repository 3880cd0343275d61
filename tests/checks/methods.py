"""Every way to run a test, behind one interface. ``test_coverage`` keeps this list complete."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    ShrunkSemicontinuousGaussian,
    change_test,
    contrast_tests,
    feature_tests,
    interaction_test,
    pairwise_tests,
    spread_test,
    term_tests,
    testing,
)
from semimanova.feature_selection import SelectByQvalue

LEVEL = 0.05
# The warnings that tell a user not to trust the absence of a finding.
CANNOT_FIND = ("missed effect", "immobile", "resolution", "untestable")
# What an assertion may overlook, so that only a missed effect can keep it from passing.
BY_CHANCE = ("depth", "depth covariate", "cluster sizes", "covariate", "copies", "empty samples")


class Report(NamedTuple):
    """``statistics`` and ``pvalues`` have an entry for each p-value that the result shows."""

    statistics: np.ndarray
    pvalues: np.ndarray
    overall: float | None = None  # the p-value that decides whether the groups differ
    features: dict | None = None  # a table with a q-value for each
    effects: np.ndarray | None = None  # (kinds, features), of the last group against the first
    min_pvalue: float = 0
    result: object = None
    says_it_cannot: bool = False
    causes: set | None = None  # of the warnings
    limits: np.ndarray | None = None  # (2, features), of the last of the effects
    is_broken: bool = False  # a drift check that fails without a small p-value


@dataclass(frozen=True)
class Method:
    entry_point: Callable
    report: Callable
    options: dict = field(default_factory=dict)
    designs: dict = field(default_factory=dict)  # what the strategy must, or must not, draw
    is_slow: bool = False  # it gets smaller studies, and fewer

    def run(self, X, y, design, **options):
        options = {
            "n_permutations": 19 if self.is_slow else 199,
            "random_state": 0,
            **self.options,
            **options,
        }
        if self.designs.get("target_type"):
            options["target_type"] = "continuous"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            report = self.report(X, y, design, options)
        # Over time, gaps can keep the very visits with the effect from being compared.
        excuses = (*CANNOT_FIND, "never compared") if "time" in design else CANNOT_FIND
        warned = any(
            getattr(warning.message, "cause", None) in excuses
            and not str(warning.message).startswith("fdr_pvalue")
            for warning in caught
        )
        causes = {getattr(warning.message, "cause", None) for warning in caught} - {None}
        return report._replace(says_it_cannot=warned or report.min_pvalue > LEVEL, causes=causes)


def of_result(result):
    statistics, pvalues = np.array(
        [(result.statistic, result.pvalue), *result.components.values()]
    ).T
    return Report(statistics, pvalues, result.pvalue, min_pvalue=result.min_pvalue, result=result)


def whole(X, y, design, options):
    return of_result(PermutationMANOVA(**options).test(X, y, **design))


def first_and_last(X, y, design, options):
    """The pair of the first and the last group. Its p-value is from its own relabellings."""
    names, given = groups_of(y), {k: options.pop(k) for k in ("adjust",) if k in options}
    reference = names[0] if options.pop("reference", None) else None
    table = pairwise_tests(
        PermutationMANOVA(**options), X, y, **design, **given, reference=reference
    )
    pairs = zip(table["group_1"], table["group_2"], strict=True)
    row = [set(pair) == {names[0], names[-1]} for pair in pairs]
    return Report(
        table["statistic"][row], table["pvalue"][row], table["pvalue"][row][0], result=table
    )


def term(X, y, design, options):
    is_continuous, design = options.pop("target_type", None), dict(design)
    others = dict(enumerate(np.transpose(design.pop("covariates", np.empty((len(y), 0))))))
    metadata = {"y": y if is_continuous else np.asarray(y).astype(str), **others}
    table = term_tests(PermutationMANOVA(**options), X, metadata, terms="y", **design)
    return Report(table["statistic"], table["pvalue"], table["pvalue"][0], result=table)


def spread(X, y, design, options):
    result, names = spread_test(X, y, **design, **options), groups_of(y)
    wider = np.array([[result.spread[str(names[-1])] - result.spread[str(names[0])]]])
    found = np.array([[result.statistic], [result.pvalue]])
    return Report(*found, result.pvalue, effects=wider, result=result)._replace(
        min_pvalue=float(any("cannot reach" in note for note in result.notes))
    )


def features(X, y, design, options, run=feature_tests):
    is_gradient, names = "target_type" in options, groups_of(y)
    X, design = with_reads_and_controls(X, design, options)
    if options.pop("reference", None) and not is_gradient:
        options["reference"] = names[0]
    elif not is_gradient:
        y = in_order(y)
    table = run(X, y, **design, **options)
    kinds = [f"{kind}_{'trend' if is_gradient else 'effect'}" for kind in ("magnitude", "presence")]
    suffix = "" if is_gradient else f"_{names[-1]}"
    effects = np.array(
        [table[k + suffix] for k in [*kinds, "log2_fold_change"] if k + suffix in table]
    )
    limits = limits_of(table, suffix)
    return Report(
        table["statistic"], table["pvalue"], None, table, effects, result=table, limits=limits
    )


def with_reads_and_controls(X, design, options):
    """The table and the design that the options need. ``options`` gets its controls."""
    if options.get("reads"):
        X = as_reads(X)
    if options.pop("totals", None):
        design = {**design, "totals": 2 * X.sum(axis=1) + 100}
    if options.get("controls"):
        options["controls"] = steadiest(X)
    return X, design


def contrasts(X, y, design, options):
    """The last group against the first. With ``by``, the study is the second of two levels."""
    names, n_features = groups_of(y), X.shape[1]
    X, design = with_reads_and_controls(X, design, options)
    if options.pop("reference", None):
        options["reference"] = names[0]
    if options.pop("pairs", None):
        options["pairs"] = [(names[-1], names[0])]
    if options.pop("by", None):
        options["by"] = np.repeat([0, 1], len(y))
        X, y = np.r_[np.sqrt(X[:, ::-1]), X], np.r_[y, y]
        design = {name: np.concatenate([values, values]) for name, values in design.items()}
    table = contrast_tests(X, in_order(y), **design, **options)
    is_compared = (table["group"] == names[-1]) & (table["reference"] == names[0])
    rows = {name: column[is_compared][-n_features:] for name, column in table.items()}
    gains = rows["prevalence"] - rows["reference_prevalence"]
    effects = np.array([rows["log2_fold_change"], gains, rows["log2_fold_change"]])
    limits = limits_of(rows, "")
    return Report(rows["statistic"], rows["pvalue"], None, rows, effects, 0, table, limits=limits)


def interaction(X, y, design, options):
    """Of group and visit, with either as y. The effect is how the last group's change differs."""
    names, design = groups_of(y), dict(design)
    X, design = with_reads_and_controls(X, design, options)
    is_later, subjects = design.pop("time") > 0, design.pop("subjects")
    subjects = design.pop("clusters", subjects)
    if options.pop("by") == "visit":
        y, by, design["clusters"] = in_order(y), is_later, subjects
        options["reference"] = options.get("reference") and names[0]
        ends = [f"{names[-1]}_vs_{names[0]}_in_{level}" for level in (False, True)]
    else:
        y, by, design["strata"] = is_later, y, subjects
        options["pairs"] = options.get("pairs") and [(True, False)]
        ends = [f"True_vs_False_in_{level}" for level in (names[0], names[-1])]
    result = interaction_test(X, y, by=by, **design, **options)
    table = result.features
    first, last = (table[f"log2_fold_change_{end}"] for end in ends)
    statistics = np.r_[result.statistic, table["statistic"]]
    pvalues = np.r_[result.pvalue, table["pvalue"]]
    effects = (last - first)[None]
    return Report(statistics, pvalues, result.pvalue, table, effects, result.min_pvalue, result)


def limits_of(table, suffix):
    if "ci_low" + suffix in table:
        return np.array([table["ci_low" + suffix], table["ci_high" + suffix]])


def steadiest(X):
    """A third of the features, chosen without the labels and whatever the order of the columns."""
    spreads = np.ma.log(X).std(axis=0).filled(0).round(9) + 1e9 * (np.mean(X > 0, axis=0) < 0.3)
    return spreads <= np.quantile(spreads, 1 / 3)


def as_reads(X):
    """Whole numbers, whatever their last bit, and of no more than a real depth."""
    return np.ceil(np.round(X / max(X.sum(axis=1).max() / 1e8, 1), 9))


def selected(X, y, design, options):
    def fit(X, y, **given):
        own = {name: given.pop(name) for name in [*design, "totals"] if name in given}
        return SelectByQvalue(**given).fit(X, y, **own).table_

    return features(X, y, design, options, fit)


def change(X, y, design, options):
    names, has_y = groups_of(y), options.pop("y", y) is not None
    has_groups = has_y and "target_type" not in options
    if options.pop("reference", None):
        options["reference"] = names[0]
    if options.pop("baseline", None):
        options["baseline"] = design["time"].min()
    result = change_test(X, y if has_y else None, **design, **options)
    visits, table = result.visits, result.features
    statistics = np.r_[result.statistic, visits["statistic"], table["statistic"]]
    pvalues = np.r_[result.pvalue, visits["pvalue"], table["pvalue"]]
    suffix = f"_{names[-1]}" if has_groups else ""
    effects = table["log2_fold_change" + suffix][None]
    report = Report(statistics, pvalues, result.pvalue, table, effects, result.min_pvalue, result)
    return report._replace(limits=limits_of(table, suffix))


def of_assertion(assertion, *arguments, fails_on_difference=True, alpha=LEVEL, **options):
    """An assertion that fails gives no result, so its p-value is read from the message."""
    try:
        result = assertion(*arguments, alpha=alpha, despite=BY_CHANCE, **options)
    except AssertionError as failure:
        message, result = str(failure), None
        pvalue = float(message.partition("p = ")[2].split()[0])
    except ValueError as error:
        if "cannot reach" not in str(error):
            raise
        return Report(np.zeros(0), np.zeros(0), 1.0, min_pvalue=1)
    else:
        message, pvalue = "", result.pvalue
    if "cannot be trusted" not in message and ", although p = " not in message:
        assert (result is None) == ((pvalue <= alpha) == fails_on_difference)
    effects = np.full((1, arguments[0].shape[1]), np.nan)
    for column, word in re.findall(r"(?m)^  (\d+): (?:[^\n]*; )?(higher|lower)", message):
        effects[0, int(column)] = 1 if word == "higher" else -1
    report = Report(np.zeros(0), np.zeros(0), pvalue, effects=effects, result=result)
    return report._replace(is_broken=", although p = " in message)


def differ(X, y, design, options):
    return of_assertion(
        testing.assert_groups_differ, X, y, fails_on_difference=False, **design, **options
    )


def do_not_differ(X, y, design, options):
    return of_assertion(testing.assert_no_group_difference, X, y, **design, **options)


def drift(X, y, design, options):
    """The assertion only passes on the verdict and the message of ``drift_test``."""
    is_new = np.asarray(y) == groups_of(y)[-1]
    if "clusters" in design:
        options["clusters"] = design["clusters"][~is_new], design["clusters"][is_new]
    return of_assertion(testing.assert_no_drift, X[~is_new], X[is_new], **options)


def groups_of(y):
    """In the order of the integers that the strategy drew, which a name ends with."""
    return sorted(set(np.asarray(y).tolist()), key=lambda name: str(name)[-1])


def in_order(y):
    return pd.Categorical(y, groups_of(y), ordered=True)


def log_ranges(X, y):
    """A score that is finite for any table, and does not depend on the names of the groups."""
    return np.ptp([np.log1p(X[y == group]).mean(axis=0) for group in np.unique(y)], axis=0).round(9)


def selector(criterion="information", per_feature=False, **model):
    options = {} if criterion == "information" else {"criterion": criterion}
    return PenaltySelector(SemicontinuousGaussian(**model), per_feature=per_feature, **options)


PLAIN, GRADIENT = {"covariates": False}, {"target_type": "continuous"}
OVER_TIME = {"over_time": True}
COMPLETE = OVER_TIME | {"missed_visits": False}  # gaps could leave a cell empty, which is refused
PAIRED = COMPLETE | {"strata": False}  # the subjects take their place
BATCHES = {"max_groups": 2, "strata": False, "covariates": False}
OMNIBUS, ADAPTIVE = {"statistic": "omnibus"}, {"statistic": "adaptive"}
# A distance that is defined for an empty sample too.
PERMANOVA = {"statistic": "permanova", "metric": "canberra"}
MODERATED = {"statistic": "moderated"}
CONTROLS = {"compositional": True, "controls": True}
TOTALS = {"reads": True, "totals": True}
LIKELIHOOD_RATIOS = {
    "": {},
    ", per group": {"estimator": selector(feature_filter="per_group", penalty_target="variance")},
    ", cross-validated": {"estimator": selector("cv")},
    ", a penalty for each feature": {"estimator": selector(per_feature=True)},
    ", a bare model": {"estimator": SemicontinuousGaussian(), "null_estimator": selector()},
    ", shrunk": {"estimator": ShrunkSemicontinuousGaussian()},
    ", shrunk and selected": {
        "estimator": PenaltySelector(ShrunkSemicontinuousGaussian(), penalties=[0.5, 4], cv=2)
    },
    ", a pipeline": {
        "estimator": make_pipeline(SelectKBest(log_ranges, k=5), ShrunkSemicontinuousGaussian())
    },
    ", stopping early": {"early_stopping": 20},
}
FEATURE_OPTIONS = {
    "two-part": {},
    "omnibus": OMNIBUS,
    "two-part, compositional": {"compositional": True},
    "omnibus, compositional": {**OMNIBUS, "compositional": True},
    "moderated": MODERATED,
    "moderated, compositional": {**MODERATED, "compositional": True},
    "moderated, reads": {**MODERATED, "reads": True, "reference": True},
    "moderated, reads, compositional": {**MODERATED, "reads": True, "compositional": True},
}
METHODS = {
    **{
        f"likelihood ratio{name}": Method(PermutationMANOVA, whole, options, PLAIN, is_slow=True)
        for name, options in LIKELIHOOD_RATIOS.items()
    },
    "adaptive": Method(PermutationMANOVA, whole, ADAPTIVE, PLAIN),
    "omnibus": Method(PermutationMANOVA, whole, OMNIBUS),
    "omnibus, gradient": Method(PermutationMANOVA, whole, OMNIBUS, GRADIENT),
    "permanova": Method(PermutationMANOVA, whole, PERMANOVA),
    "permanova, gradient": Method(PermutationMANOVA, whole, PERMANOVA, GRADIENT),
    "pairs, permanova": Method(pairwise_tests, first_and_last, PERMANOVA),
    "pairs, likelihood ratio": Method(
        pairwise_tests, first_and_last, {"reference": True, "adjust": "bh"}, PLAIN, is_slow=True
    ),
    "pairs, adaptive": Method(pairwise_tests, first_and_last, ADAPTIVE, PLAIN),
    "pairs, omnibus": Method(pairwise_tests, first_and_last, OMNIBUS),
    "terms": Method(term_tests, term, OMNIBUS),
    "terms, gradient": Method(term_tests, term, OMNIBUS, GRADIENT),
    "spread, aitchison": Method(spread_test, spread, {"metric": "aitchison"}, PLAIN),
    "spread": Method(spread_test, spread, designs=PLAIN),
    **{
        f"features, {name}{kind}": Method(feature_tests, features, options, designs)
        for name, options in FEATURE_OPTIONS.items()
        for kind, designs in {"": {}, ", gradient": GRADIENT}.items()
    },
    "features, two-part, controls": Method(feature_tests, features, CONTROLS),
    "features, moderated, controls": Method(feature_tests, features, MODERATED | CONTROLS),
    "features, moderated, reads, totals": Method(feature_tests, features, MODERATED | TOTALS),
    "selector, reads, controls": Method(SelectByQvalue, selected, TOTALS | CONTROLS),
    "selector": Method(
        SelectByQvalue, selected, {"reference": True, "compositional": True, "reads": True}
    ),
    "contrasts": Method(contrast_tests, contrasts),
    "contrasts, by": Method(contrast_tests, contrasts, {"by": True, "pairs": True}),
    "contrasts, reads, controls": Method(
        contrast_tests, contrasts, {"reference": True} | TOTALS | CONTROLS
    ),
    "interaction, pairs": Method(
        interaction_test, interaction, {"by": "group", "pairs": True}, PAIRED
    ),
    "interaction, split plot": Method(
        interaction_test, interaction, {"by": "visit", "reference": True}, COMPLETE
    ),
    "interaction, reads, controls": Method(
        interaction_test, interaction, {"by": "group"} | TOTALS | CONTROLS, PAIRED
    ),
    "change": Method(change_test, change, {"baseline": True, "reference": True}, OVER_TIME),
    "change, gradient": Method(change_test, change, designs=OVER_TIME | GRADIENT),
    "change, no groups": Method(change_test, change, {"y": None}, OVER_TIME | PLAIN),
    "assert difference": Method(testing.assert_groups_differ, differ),
    "assert no difference": Method(testing.assert_no_group_difference, do_not_differ),
    "drift, omnibus": Method(testing.assert_no_drift, drift, OMNIBUS, BATCHES),
    "drift, tabular": Method(testing.assert_no_drift, drift, {"statistic": "tabular"}, BATCHES),
}
