"""Sums by label."""

import numpy as np

from pdsolvers._typing import Floats, Indices


def sum_by(labels: Indices, values: Floats, count: int = 0) -> Floats:
    """Sum the values by label. Unlike np.bincount, it returns floats even if there are none."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)
