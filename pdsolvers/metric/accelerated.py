"""The batch method: accelerated projected gradient (FISTA), with backtracking and restarts.

Problem:  a `BlockProblem`, whose loss is smooth.
State:    the last two iterates and their predictions, the momentum, and a curvature estimate.

The momentum restarts whenever a step goes against the last move.
"""

from math import isfinite, sqrt

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.metric.problem import BlockPoint, BlockProblem
from pdsolvers.solvers.driver import Run

# Each iteration first lowers the curvature estimate by this factor, as the true one falls when
# margins are met.
OPTIMISM = 0.8


class AcceleratedRun(Run[BlockPoint]):
    """Runs on Z, where X = P Z P for each block and the problem's whitening P.

    That maps the cone onto itself, and takes the units of the features out of the condition number.
    """

    method = "accelerated"

    def __init__(self, problem: BlockProblem, blocks: Floats) -> None:
        self._problem = problem
        self._scales = problem.layout.outer(np.sqrt(problem.whitening()))
        self._ridge = problem.ridge * self._scales**2
        self._centre = problem.prior / self._scales
        self._current = self._previous = blocks / self._scales
        self._z = self._previous_z = problem.data.predict(blocks)
        self._momentum = 1.0
        self._curvature = 8.0

    def step(self) -> None:
        problem = self._problem
        momentum = (1 + sqrt(1 + 4 * self._momentum**2)) / 2
        lead = (self._momentum - 1) / momentum
        ahead = self._current + lead * (self._current - self._previous)
        z_ahead = self._z + lead * (self._z - self._previous_z)
        slopes = problem.slopes(z_ahead)
        gradient = self._scales * problem.gradient(slopes) + self._ridge * (ahead - self._centre)
        self._curvature *= OPTIMISM
        while True:
            current = ahead - gradient / self._curvature
            problem.layout.project(current, problem.workers)
            z = problem.data.predict(self._scales * current)
            move = current - ahead
            length = float(np.vdot(move, move))
            # A difference of slopes stays accurate where one of objectives is lost to rounding.
            secant = float((problem.slopes(z) - slopes) @ (z - z_ahead)) / max(len(z), 1)
            secant += float(np.vdot(self._ridge * move, move))
            if not isfinite(secant) or length <= 1e-31 * np.vdot(current, current):
                self.stalled = True
                return
            if secant <= self._curvature * length:
                break
            self._curvature = min(
                max(2 * self._curvature, 1.2 * secant / length), 10 * self._curvature
            )
        overshot = np.vdot(move, current - self._current) < 0
        self._momentum = 1.0 if overshot else momentum
        self._previous, self._current = self._current, current
        self._previous_z, self._z = self._z, z
        self.estimate = self._curvature**2 * length

    def point(self) -> BlockPoint:
        return BlockPoint(self._scales * self._current)
