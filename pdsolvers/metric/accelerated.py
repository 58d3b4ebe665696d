"""The batch method: accelerated projected gradient, with backtracking and restarts."""

from math import isfinite, sqrt

import numpy as np

from pdsolvers._kernels.metric import Cone
from pdsolvers._typing import Floats
from pdsolvers.metric.problem import BlockPoint, BlockProblem, eigen_work, in_pieces
from pdsolvers.solvers.driver import Run

# Each iteration first tries a longer step, since the curvature falls as margins are met.
OPTIMISM = 0.8


class AcceleratedRun(Run[BlockPoint]):
    """FISTA on Z, where X = P Z P' for each block.

    The change of basis maps the cone onto itself. P whitens S + sqrt(l2) I for the data's
    spread S, which takes the units of the features out of the condition number.
    """

    method = "accelerated"

    def __init__(self, problem: BlockProblem, blocks: Floats) -> None:
        self._problem = problem
        values, vectors = np.linalg.eigh(problem.data.spread())
        values = np.maximum(values, 1e-14 * values[:, -1:]) + np.sqrt(problem.l2)[:, None]
        self._basis = vectors / np.sqrt(values)[:, None, :]
        # In this basis the l2 terms act entry by entry.
        self._ridge = problem.l2[:, None, None] / (values[:, :, None] * values[:, None, :])
        self._centre = problem.cold_start() * values[:, None, :]
        inverse = vectors * np.sqrt(values)[:, None, :]
        self._blocks = blocks
        self._current = self._previous = inverse.swapaxes(1, 2) @ blocks @ inverse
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
        gradient = self._basis.swapaxes(1, 2) @ problem.gradient(slopes) @ self._basis
        gradient += self._ridge * (ahead - self._centre)
        self._curvature *= OPTIMISM
        while True:
            current = ahead - gradient / self._curvature
            blocks = self._project(current)
            z = problem.data.predict(blocks)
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
        self._previous, self._current, self._blocks = self._current, current, blocks
        self._previous_z, self._z = self._z, z
        self.estimate = self._curvature**2 * length

    def point(self) -> BlockPoint:
        return BlockPoint(self._blocks)

    def _project(self, current: Floats) -> Floats:
        """Project in place, and return the blocks that the result stands for."""
        blocks = np.empty_like(current)
        size = self._problem.size

        def project(piece: slice) -> None:
            Cone(size).project(current[piece])
            basis = self._basis[piece]
            half = basis @ current[piece] @ basis.swapaxes(1, 2) / 2
            np.add(half, half.swapaxes(1, 2), out=blocks[piece])

        in_pieces(self._problem.workers, project, len(current), eigen_work(size))
        return blocks
