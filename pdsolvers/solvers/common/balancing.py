"""Balance primal against dual steps by how far each side moves, and restart a run that circles."""

import numpy as np

from pdsolvers._typing import Floats


def damped_factor(ratio: float, power: float = 0.5, limit: float = 4.0) -> float:
    """Return a factor that goes part of the way to a noisy measurement of `ratio`."""
    return min(max(ratio**power, 1 / limit), limit)


def measured_ratio(wanted: float, current: float) -> float:
    """Return wanted / current, or one if a side has not moved and so says nothing."""
    return wanted / current if wanted > 0 and current > 0 else 1.0


def within_reach(value: float, first: float = 1.0) -> float:
    """Keep the product of all adaptations finite when only rounding noise is left to steer it."""
    return min(max(value, 1e-12 * first), 1e12 * first)


class Window:
    """A record of the next `length` iterations of a run that changes `state` in place.

    The state begins with coef and theta, and the masses are the metric of the steps on these.
    """

    def __init__(
        self, state: list[Floats], length: int, coef_masses: Floats, theta_masses: Floats
    ) -> None:
        self.state = state
        self.length = length
        self.masses = coef_masses, theta_masses
        self.first = self.previous = [array.copy() for array in state[:2]]
        # Fewer than 8 iterations cannot tell circling from noise.
        self.sums = [np.zeros_like(array) for array in state] if length >= 8 else []
        self.count = 0

    def record(self) -> bool:
        """Record an iteration, and tell whether it was the window's last."""
        self.count += 1
        for total, array in zip(self.sums, self.state, strict=False):
            total += array
        if self.sums and self.count == self.length - 1:
            self.previous = [array.copy() for array in self.state[:2]]
        return self.count >= self.length

    def restart_if_circling(self) -> bool:
        """Move the state to its average if the run circles, and tell whether it did."""
        mean_step = sum(self._moves(self.first)) / self.count**2
        # A run circles if its mean step is much shorter than its last.
        if not (self.sums and mean_step < 0.1 * sum(self._moves(self.previous))):
            return False
        for total, array in zip(self.sums, self.state, strict=True):
            array[:] = total / self.count
        return True

    def primal_factor(self, bias: float) -> float:
        """Return the factor on the primal steps that brings both sides' moves closer together."""
        primal, dual = self._moves(self.first)
        return damped_factor(measured_ratio(bias * primal**0.5, dual**0.5))

    def _moves(self, since: list[Floats]) -> list[float]:
        return [
            float((masses @ (now - then) ** 2).sum())
            for masses, now, then in zip(self.masses, self.state, since, strict=False)
        ]
