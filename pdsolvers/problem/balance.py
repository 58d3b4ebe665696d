"""Make the samples' dual variables sum to zero, as an unpenalised intercept demands.

`imbalance` adds up over blocks of rows; `rebalance` then corrects any block from the total.
"""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.losses import Loss
from pdsolvers.problem.softmax import moved_duals, softmax_probabilities


def imbalance(loss: Loss, y: Floats, weights: Floats, theta: Floats) -> Floats:
    """The sums that `rebalance` needs."""
    if theta.shape[1] == 1:
        return loss.kernel.imbalance(y, weights, theta)
    probabilities = softmax_probabilities(y, theta)
    return np.vstack([weights @ theta, (probabilities.T * weights) @ probabilities])


def rebalance(loss: Loss, y: Floats, theta: Floats, sums: Floats) -> tuple[Floats, bool]:
    """Feasible dual variables near `theta`, and whether they are now balanced or only nearer."""
    if theta.shape[1] > 1:
        return _rebalance_softmax(y, theta, sums[0], sums[1:])
    excess, capacity, size = sums.tolist()
    if excess == 0:
        return theta, True
    if abs(excess) < capacity:
        return theta - excess / capacity * loss.kernel.rooms(y, theta), True
    # Zero is always feasible, so the heavier sign can shrink to match the lighter.
    factor = max(size - abs(excess), 0) / (size + abs(excess))
    return np.where(theta * excess > 0, factor * theta, theta), True


def _rebalance_softmax(
    y: Floats, theta: Floats, excess: Floats, overlap: Floats
) -> tuple[Floats, bool]:
    # A Newton step on the intercepts, applied to the probabilities to first order: that cancels
    # the excess exactly, and keeps them nonnegative if the step spans less than one.
    laplacian = -overlap
    np.fill_diagonal(laplacian, 0)
    degree = -laplacian.sum(axis=1)
    np.fill_diagonal(laplacian, degree * (1 + 1e-15) + 1e-200)
    laplacian[degree.argmax(), degree.argmax()] *= 2  # pins the common shift
    step = -np.linalg.solve(laplacian, excess).astype(np.float64, copy=False)
    span = float(np.ptp(step))
    step /= max(span / 0.9, 1)
    return moved_duals(y, theta, step), span <= 0.9
