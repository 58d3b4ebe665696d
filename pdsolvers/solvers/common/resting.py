"""The test for samples whose duals rest on an end of their interval, and can be skipped."""

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss


def likely_moves(scores: Floats, before: Floats, weights: Floats) -> Floats:
    """Return how far each score may move next: its own last move plus the typical one."""
    moves = np.abs(scores - before)
    return np.asarray(moves + (weights @ moves**2) ** 0.5)


def may_move(
    loss: Loss, y: Floats, theta: Floats, scores: Floats, reach: Floats
) -> NDArray[np.bool_]:
    """Tell for each dual whether a score within `reach` would move it. Inputs are columns."""
    low, high = (loss.slopes(y, end) for end in (scores - reach, scores + reach))
    return np.asarray((low != theta) | (high != theta))[:, 0]
