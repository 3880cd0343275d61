"""Do the microbes of desert soil crust differ between successional stages? Real data."""

from sklearn.preprocessing import normalize

from semimanova import PermutationMANOVA
from semimanova.datasets import load_biocrust

soil = load_biocrust()
X = normalize(soil.data, "l1")  # shares of each sample's total, since sequencing depth varies

# Both statistics are run here to compare them. In a study, choose one before seeing results.
for statistic in ("adaptive", "likelihood_ratio"):
    test = PermutationMANOVA(statistic=statistic, random_state=0)
    print(test.test(X, soil.target, strata=soil.strata), end="\n\n", flush=True)
