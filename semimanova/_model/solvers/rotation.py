"""Fewer columns for the same likelihood, where many features share their pattern of zeros."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._scores.log_table import identical_rows
from ..moments import KeptFeatures

# A rotation costs a QR factorization, which fewer saved columns do not repay.
_MIN_COLUMNS_SAVED = 8


@dataclass(frozen=True)
class RotatableFeatures(KeptFeatures):
    """Kept features that can be rotated into fewer columns."""

    n_flat: int = 0  # present entries that ``compressed`` rotated into columns of zeros

    @cached_property
    def compressed(self) -> "RotatableFeatures":
        """These fewer columns have the same likelihood under S + λI, whatever the labels.

        Features present in the same c samples share their pair counts, so rotating them among
        themselves only rotates S. They span fewer than c dimensions: all but c columns become 0.
        """
        keep = np.ones(self.n_kept, dtype=bool)
        centered = self.centered.copy()
        feature_counts = self.present.sum(axis=0).tolist()
        for columns in identical_rows(self.present.T > 0):
            n_saved = len(columns) - feature_counts[columns[0]]
            if n_saved >= _MIN_COLUMNS_SAVED:
                rows = np.flatnonzero(self.present[:, columns[0]])
                _, triangle = np.linalg.qr(centered[rows[:, None], columns].T)
                centered[rows[:, None], columns[: len(rows)]] = triangle.T
                keep[columns[len(rows) :]] = False
        return RotatableFeatures(
            support=self.support,
            centered=centered.compress(keep, axis=1),
            present=self.present.compress(keep, axis=1),
            noise_variances=self.noise_variances[keep],
            n_flat=int(self.present[:, ~keep].sum()),
        )
