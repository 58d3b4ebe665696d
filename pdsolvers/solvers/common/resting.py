"""Tell the samples whose duals rest on a bound from those that may soon move."""

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers.problem.losses.base import Loss


def likely_moves(scores: Floats, before: Floats, weights: Floats) -> Floats:
    """A score may next move as far as it just did, plus as far as the typical one did."""
    moves = np.abs(scores - before)
    return np.asarray(moves + (weights @ moves**2) ** 0.5)


def restless(
    loss: Loss, y: Floats, theta: Floats, scores: Floats, reach: Floats
) -> NDArray[np.bool_]:
    """Whether a score within `reach` would move each dual. `theta` and the scores are columns."""
    low, high = (loss.slopes(y, end) for end in (scores - reach, scores + reach))
    return np.asarray((low != theta) | (high != theta))[:, 0]
