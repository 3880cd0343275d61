"""A simulated table of houses."""

import numpy as np
import pandas as pd


def houses(n, seed, day_effect=0.0, n_days=10):
    rng = np.random.default_rng(seed)
    size, district, day = rng.lognormal(4.5, 0.3, n), rng.integers(3, size=n), np.arange(n) % n_days
    return pd.DataFrame(
        {
            "size": size,
            "district": np.array(["north", "centre", "south"])[district],
            "price": 2000 * size * 1.4**district * rng.lognormal(0, 0.05, n),
            "income": rng.normal(5e4, 1e4, n) + day_effect * rng.normal(0, 1e4, n_days)[day],
            "balance": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
            "region": rng.choice(["EU", "US"], n),
            "rooms": rng.integers(1, 6, n),
            "garden": rng.random(n) < 0.3,
            "day": day,
        }
    )
