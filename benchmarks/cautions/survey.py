"""Every warning on the real studies, each analysed as the manual says. Read them for noise."""

import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from semimanova import PermutationMANOVA, change_test, feature_tests, pairwise_tests, spread_test
from semimanova.preprocessing import Rarefier

from ..common import real_studies

MOST_GROUPS_IN_PAIRS = 6


def rarefied(X):
    return Rarefier(random_state=0).set_output(transform="pandas").fit_transform(X)


def compare_groups(X, y, are_reads, strata=None):
    totals = X.sum(axis=1)
    are_shares = np.ptp(totals) < 0.05 * totals.max() and X.shape[1] >= 20
    options = {"reads": are_reads, "compositional": bool(are_reads or are_shares)}
    feature_tests(X, y, statistic="moderated", strata=strata, **options, random_state=0)
    X = rarefied(X) if are_reads else X
    test = PermutationMANOVA(statistic="omnibus", random_state=0)
    test.test(X, y, strata=strata)
    if y.value_counts().min() > 1:
        spread_test(X, y, strata=strata, random_state=0)
    if 2 < y.nunique() <= MOST_GROUPS_IN_PAIRS:
        pairwise_tests(test, X, y, strata=strata)


def compare_changes(X, metadata, are_reads):
    X = X[metadata.one_per_visit]
    metadata = metadata[metadata.one_per_visit]
    X = rarefied(X) if are_reads else X
    change_test(X, metadata.group, subjects=metadata.subject, time=metadata.visit, random_state=0)


def analysis_of(X, metadata, settings):
    """None for a study that has no groups of its own."""
    if "one_per_visit" in metadata:
        return partial(compare_changes, X, metadata, settings.kind == "reads")
    are_reads = bool(settings.reads)
    if pd.notna(settings.get("factor_a")):
        first, second = metadata[settings.factor_a], metadata[settings.factor_b]
        return partial(compare_groups, X, first, are_reads, second)
    if pd.isna(settings.group):
        return None
    keep = metadata[settings.group].notna()
    if pd.notna(settings.one_per):
        keep &= ~metadata[settings.one_per].sample(frac=1, random_state=0).duplicated()
    return partial(compare_groups, X[keep], metadata[settings.group][keep], are_reads)


def analyses():
    for collection in [*real_studies.COLLECTIONS, "REPEATED"]:
        for name, settings in real_studies.index_of(collection).iterrows():
            if analysis := analysis_of(*real_studies.read(name, collection), settings):
                yield name, analysis
    for path in sorted(real_studies.folder("DATA").glob("*.csv")):
        X = pd.read_csv(path, index_col="sample")
        y = X.pop("group")
        strata = X.pop("block") if "block" in X else None
        yield path.stem, partial(compare_groups, X, y, path.stem == "mirna_blastocyst", strata)


def main():
    """Each cause counts once in a study, although several calls may warn of it."""
    counts = Counter()
    for name, analysis in analyses():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            analysis()
        causes = {str(w.message): getattr(w.message, "cause", None) for w in caught}
        for message, cause in causes.items():
            print(f"{name} [{cause}]: {message}", flush=True)
        counts.update(["all studies", *set(causes.values())])
    for cause, count in counts.most_common():
        print(f"{count:4} {cause}")


if __name__ == "__main__":
    main()
