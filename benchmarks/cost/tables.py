"""The tables that benchmarks run on."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from semimanova.datasets import make_semicontinuous


def shapes():
    """The four shapes on which speed is compared."""
    prevalences = np.random.default_rng(0).beta(0.25, 3.3, 299)
    designs = {
        "5 + 5 × 339": ((5, 5), 339, 0.45, 0.0),
        "10 + 10 × 200": ((10, 10), 200, 0.2, 0.4),
        "4 × 10 × 100": ((10,) * 4, 100, 0.5, 0.4),
        "45 + 33 + 25 × 299": ((45, 33, 25), 299, 1 - prevalences, 0.0),
    }
    return {
        name: make_semicontinuous(sizes, p, zero_probability=zeros, rho=rho, random_state=0)
        for name, (sizes, p, zeros, rho) in designs.items()
    }


def real_tables():
    """Each CSV file in $SEMIMANOVA_DATA: columns sample, group, perhaps block, then features."""
    if not (folder := os.environ.get("SEMIMANOVA_DATA")):
        print("Skipping the real tables: set SEMIMANOVA_DATA to their folder.")
        return {}
    tables = {}
    for path in sorted(Path(folder).glob("*.csv")):
        frame = pd.read_csv(path, index_col="sample")
        y = frame.pop("group").to_numpy()
        blocks = frame.pop("block").to_numpy() if "block" in frame else None
        tables[path.stem] = frame.to_numpy(dtype=float), y, blocks
    return tables


def mixed_table(n_rows, n_columns):
    """Three fifths numbers, a tenth of them missing, and the rest text of 3 to 50 levels."""
    rng, columns = np.random.default_rng(0), {}
    common = rng.normal(size=n_rows)
    for j in range(n_columns):
        values = common + rng.normal(size=n_rows)
        if j % 5 < 3:
            columns[f"x{j}"] = np.where(rng.random(n_rows) < 0.1, np.nan, values)
        else:
            names = np.array([f"level {k}" for k in range([3, 10, 50][j % 3])], dtype=object)
            columns[f"x{j}"] = names[(3 * np.abs(values) ** 2).astype(int) % len(names)]
    return pd.DataFrame(columns)
