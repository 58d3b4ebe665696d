"""The tests for samples whose duals rest on an end of their interval, and can be skipped.

`rests_firmly` needs no pass over the skipped samples, which makes an SVM by `sdca` 1.4x as fast.
`may_move` follows scores that oscillate, which makes a graph-guided SVM by `sdca_admm` up to 1.5x
as fast.
"""

import numpy as np

from pdsolvers._typing import Floats, Mask
from pdsolvers.problem.losses.base import Loss


def rests_firmly(slacks: Floats, violation: float, share: float) -> Mask:
    """Tell for each resting dual whether its slack exceeds this share of the worst violation."""
    return slacks > share * violation


def likely_moves(scores: Floats, before: Floats, weights: Floats) -> Floats:
    """Return how far each score may move next: its own last move plus the typical one."""
    moves = np.abs(scores - before)
    return np.asarray(moves + (weights @ moves**2) ** 0.5)


def may_move(loss: Loss, y: Floats, theta: Floats, scores: Floats, reach: Floats) -> Mask:
    """Tell for each dual whether a score within `reach` would move it. Inputs are columns."""
    low, high = (loss.slopes(y, end) for end in (scores - reach, scores + reach))
    return np.asarray((low != theta) | (high != theta))[:, 0]
