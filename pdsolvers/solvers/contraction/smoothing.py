"""The method of multipliers on a kinked loss, around a sequence of small problems.

At a kink the samples' duals are not unique, and a small problem picks some that suit it alone. Cuts
on those point every way, and the rounds drag on. A smoothed loss has one set of duals, near
multipliers that move only once the cuts have little left to gain.
"""

from dataclasses import replace

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point

# Sigma is a multiple of the data's curvature. Without multipliers it starts low, so that the duals
# that the cuts see are unique.
COLD_CUT_SIGMA = 1.0
WARM_CUT_SIGMA = 10.0  # with the last solution's multipliers, it can start higher
# The multipliers move when the cuts would gain less than this share of what moving them does.
EXHAUSTED_SHARE = 0.02


def measured_curvature(data: DataTerm, theta: Floats | None) -> float:
    """Return the loss's mean curvature at these duals, which falls as the fit gets closer."""
    typical = data.typical_curvature
    measured = typical if theta is None else data.curvature_at(theta) or typical
    return min(max(measured, 1e-6 * typical), typical)  # the floor keeps step sizes finite


class Smoothing:
    """The multipliers and sigma. `smoothed` stands in for the data until `softness` is zero."""

    def __init__(self, data: DataTerm) -> None:
        self.data = self.smoothed = data
        self.softness = 0.0

    def start(self, point: Point) -> Point:
        """Take the duals of `point` as the multipliers, and return it with duals to cut on."""
        data = self.data
        if not data.loss.has_linear_parts:
            return point
        if point.theta is not None:
            self._centre(data.loss.project(data.y, point.theta), WARM_CUT_SIGMA)
            return point
        self._centre(np.zeros((data.design.n, 1)), COLD_CUT_SIGMA)
        return replace(point, theta=self.smoothed.slopes(point.coef))

    def _centre(self, anchor: Floats, sigma: float) -> None:
        data, curvature = self.data, measured_curvature(self.data, anchor)
        self.anchor, self.sigma, self.softness = anchor, sigma, 1 / (sigma * curvature)
        # The loss is left as it is once the smoothing would hardly change it.
        if self.softness <= data.loss.gamma or sigma > 1e5:
            self.softness = 0.0
        self.smoothed = data.smoothed(anchor, self.softness) if self.softness else data

    def bias(self, theta: Floats | None) -> float:
        """Return what moving the multipliers to `theta` gains, in units of the objective."""
        if not self.softness or theta is None:
            return 0.0
        return self.softness * float(self.data.weights @ (theta - self.anchor)[:, 0] ** 2)

    def advance(self, theta: Floats | None, remaining: float) -> None:
        """Move the multipliers and raise sigma, if the cuts have little gain `remaining`."""
        if self.softness and theta is not None and remaining <= EXHAUSTED_SHARE * self.bias(theta):
            self._centre(theta.copy(), 5.0 * self.sigma)
