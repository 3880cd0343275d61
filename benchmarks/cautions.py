"""Every caution on the real studies, each run as its owner would. Read them for false alarms."""

import warnings

import pandas as pd

from semimanova import PermutationMANOVA, change_test, feature_tests
from semimanova.preprocessing import Rarefier

from . import real_studies


def rarefied(X):
    return Rarefier(random_state=0).set_output(transform="pandas").fit_transform(X)


def compare_groups(X, metadata, settings):
    keep = metadata[settings.group].notna()
    if pd.notna(settings.one_per):
        keep &= ~metadata[settings.one_per].sample(frac=1, random_state=0).duplicated()
    X, y = X[keep], metadata[settings.group][keep]
    reads = dict.fromkeys(["reads", "compositional"], bool(settings.reads))
    feature_tests(X, y, statistic="moderated", **reads, n_permutations=199, random_state=0)
    X = rarefied(X) if settings.reads else X
    PermutationMANOVA(statistic="omnibus", n_permutations=99, random_state=0).fit(X, y)
    feature_tests(X, y, random_state=0)
    feature_tests(X, y, statistic="omnibus", compositional=bool(settings.reads), random_state=0)


def compare_changes(X, metadata, settings):
    X, metadata = X[metadata.one_per_visit], metadata[metadata.one_per_visit]
    X = rarefied(X) if settings.kind == "reads" else X
    change_test(X, metadata.group, subjects=metadata.subject, time=metadata.visit, random_state=0)


def main():
    for collection in [*real_studies.COLLECTIONS, "REPEATED"]:
        for name, settings in real_studies.index_of(collection).iterrows():
            X, metadata = real_studies.read(name, collection)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                analyse = compare_changes if "one_per_visit" in metadata else compare_groups
                analyse(X, metadata, settings)
            causes = {str(w.message): getattr(w.message, "cause", None) for w in caught}
            for message, cause in causes.items():
                print(f"{name} [{cause}]: {message}", flush=True)


if __name__ == "__main__":
    main()
