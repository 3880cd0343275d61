"""Shaped like the paper's microRNA application: 5 + 5 samples and 339 features.

The data are simulated, since the paper's own are confidential. Only the shape and the shares of
zeros, 53.4% and 35.7%, come from the paper.
"""

import numpy as np

from semimanova import PermutationMANOVA
from semimanova.datasets import make_semicontinuous

X, groups = make_semicontinuous(
    (5, 5), 339, zero_probability=[0.534, 0.357], c1=1.0, rho=0.1, random_state=0
)
tissue = np.array(["inner cell mass", "trophectoderm"])[groups]
print("Simulated data")
print(PermutationMANOVA().test(X, tissue))
