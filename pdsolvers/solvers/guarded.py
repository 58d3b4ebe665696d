"""What the runs with bold steps share: the samples' duals, and a way back from divergence."""

from abc import abstractmethod
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run

# A gap this many times the smallest so far counts as divergence.
BLOW_UP = 1000.0
BACK_OFF = 0.7
# Keeps the logarithm of a gap finite.
SMALLEST_GAP = 1e-300


class GuardedRun(Run[Point]):
    """A run whose steps, scaled by `boldness`, may exceed what theory allows.

    When its estimate of the gap soars, it returns to its best state and takes shorter steps.
    """

    safe_boldness: float  # no backing off below this, short of an overflow
    patience: int  # iterations without a new smallest gap after which the steps shorten too
    # Newton's method on a logistic dual ends with a step that is shorter than this.
    accuracy = 0.1

    def __init__(self, problem: Problem, point: Point, boldness: float) -> None:
        self.problem = problem
        data = self.data = problem.data
        self.loss = data.loss.kernel
        self.coef = point.coef.copy()
        if point.theta is None and (data.loss.logistic or point.coef[:-1].any()):
            self.link = data.design.multiply(self.coef)
            self.theta = self.loss.gradient(data.y, self.link)
        else:
            given = np.zeros((data.design.n, 1)) if point.theta is None else point.theta
            self.theta = self.loss.project(data.y, given)
            self.link = self.loss.link(data.y, self.theta)
        self.boldness = boldness
        self.iterations = 0
        self._best_gap, self._best_iteration = inf, 0
        self._best_state: list[Floats] = []

    @property
    @abstractmethod
    def state(self) -> list[Floats]:
        """The arrays that an iteration changes in place."""

    @abstractmethod
    def iterate(self) -> float:
        """Make one pass over the data, and return an estimate of the gap."""

    @abstractmethod
    def adapt(self, gap: float) -> None:
        """Learn from an iteration that went well."""

    @abstractmethod
    def set_steps(self) -> None:
        """Derive the steps from the parameters, and begin a new period of adaptation."""

    def step(self) -> None:
        if not self._best_state:
            self._best_state = [array.copy() for array in self.state]
        with np.errstate(over="ignore", invalid="ignore"):
            gap = abs(self.iterate()) + SMALLEST_GAP
        self.iterations += 1
        self.estimate = gap if gap < inf else inf
        if gap < self._best_gap:
            if self._best_gap < inf:  # the first gap has nothing to be better than
                _assign(self._best_state, self.state)
            self._best_gap, self._best_iteration = gap, self.iterations
        bold = self.boldness > self.safe_boldness
        waited = self.iterations - self._best_iteration
        if not gap < inf or (bold and gap > BLOW_UP * self._best_gap):
            _assign(self.state, self._best_state)
            self._back_off()
        elif bold and waited > self.patience + self.iterations // 4:
            self._back_off()
        else:
            self.adapt(gap)

    def _back_off(self) -> None:
        # Far above the safe value, small cuts would waste many passes.
        self.boldness *= BACK_OFF / max(self.boldness, 1) ** 0.5
        self._best_gap, self._best_iteration = inf, self.iterations
        self.set_steps()


def _assign(targets: list[Floats], sources: list[Floats]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[:] = source
