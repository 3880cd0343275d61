"""Shaped like the paper's Socotra application: 103 plots and 299 species, with 93% zeros.

The data are simulated, since the paper's own are confidential. The sizes of the groups and the
differences between them are made up.
"""

import numpy as np

from semimanova import PermutationMANOVA
from semimanova.datasets import make_semicontinuous

prevalences = np.random.default_rng(0).beta(0.25, 3.3, 299)  # most species are rare
prevalences *= 0.07 / prevalences.mean()
X, groups = make_semicontinuous(
    (45, 33, 25), 299, zero_probability=1 - prevalences, c1=0.5, random_state=0
)
geology = np.array(["limestone", "alluvial", "granite"])[groups]
print(f"Simulated data, {np.mean(X == 0):.0%} zeros")
# Rare species never occur together, so the test warns that it drops most of them.
print(PermutationMANOVA(random_state=0).test(X, geology))
