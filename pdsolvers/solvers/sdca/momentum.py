"""Nesterov's momentum on the samples' duals, from one epoch to the next.

The gradient X' (weights * theta) is linear in the duals, so it is extrapolated with them. Only the
rows whose duals stop at an end of their interval are read.
"""

import numpy as np

from pdsolvers._kernels.methods import extrapolate_duals
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm

# Momentum also carries on the noise of the random order, which outweighs its gain above this.
MOST_MOMENTUM = 0.8


class DualMomentum:
    """Extrapolates `theta` in place, and restarts when two moves in a row oppose each other."""

    def __init__(self, data: DataTerm, theta: Floats) -> None:
        self.data, self.theta, self.last = data, theta, theta.copy()
        self.velocity = np.zeros_like(theta)
        self.gradient: Floats | None = None  # at `last`
        self.visited, self.streak = np.zeros(0, np.int64), 0

    def squared_moves(self, samples: Indices) -> Floats:
        """Return how far these samples' duals have moved since before the last push."""
        moves = self.theta.take(samples, axis=0) - self.last.take(samples, axis=0)
        return np.asarray(np.einsum("ik,ik->i", moves, moves))

    def push(self, coming: Indices, gradient: Floats, share: float) -> Floats:
        """Repeat a share of the last move, and return the change of `gradient`.

        Until the next push, no other samples than the `coming` ones may be visited.
        """
        data, moved = self.data, self.visited
        before = gradient if self.gradient is None else self.gradient
        self.visited, self.gradient, self.streak = coming, gradient, self.streak + 1
        factor = share * min(self.streak / (self.streak + 3), MOST_MOMENTUM)
        change = factor * (gradient - before)
        samples = data.design.rows, data.loss.kernel, data.y.ravel(), data.weights
        if extrapolate_duals(*samples, moved, factor, self.theta, self.last, self.velocity, change):
            return change
        self.streak = 0
        return np.zeros_like(change)
