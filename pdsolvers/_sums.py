"""Sums by label."""

import numpy as np

from pdsolvers._typing import Floats, Indices


def sum_by(labels: Indices, values: Floats, count: int = 0) -> Floats:
    """np.bincount, which returns integers if there are no values."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)
