"""Every caution on the real studies, each run as its owner would. Read them for false alarms."""

import warnings

import pandas as pd

from semimanova import PermutationMANOVA, feature_tests
from semimanova.preprocessing import Rarefier

from . import real_studies


def cautions_of(name):
    (X, metadata), settings = real_studies.read(name), real_studies.index().loc[name]
    keep = metadata[settings.group].notna()
    if pd.notna(settings.one_per):
        keep &= ~metadata[settings.one_per].duplicated()
    X, y = X[keep], metadata[settings.group][keep]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if settings.reads:
            X = Rarefier(random_state=0).set_output(transform="pandas").fit_transform(X)
        PermutationMANOVA(statistic="omnibus", n_permutations=99, random_state=0).fit(X, y)
        feature_tests(X, y, random_state=0)
    return dict.fromkeys(str(warning.message) for warning in caught)


def main():
    for name in real_studies.studies("group", "CONFIRMATION"):
        for message in cautions_of(name):
            print(f"{name}: {message}")


if __name__ == "__main__":
    main()
