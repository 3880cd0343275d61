"""Do the microbes of desert soil crust differ between successional stages? Real data."""

from importlib.util import find_spec

from semimanova import PermutationMANOVA, datasets, plot
from semimanova.preprocessing import Rarefier

soil = datasets.load_biocrust()
X = Rarefier(random_state=0).fit_transform(soil.data)  # depth differs between the stages
test = PermutationMANOVA(statistic="omnibus", random_state=0)
print(test.test(X, soil.target, strata=soil.strata))

if find_spec("matplotlib"):
    plot.samples(X, soil.target).figure.savefig("samples.png")
    print("The samples are drawn in samples.png.")
else:
    print('For a picture of the samples, install matplotlib: pip install ".[plot]".')
