"""A safeguard for step sizes above their theoretical limit, which backs off on divergence."""

from abc import abstractmethod
from math import inf

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run

BLOW_UP = 1000.0  # a gap this many times the smallest so far counts as divergence
SMALLEST_GAP = 1e-300  # keeps the logarithm of a gap finite


def backed_off(scale: float) -> float:
    """Return a smaller factor on the step sizes. Far above 1 it falls faster, to save passes."""
    return scale * (0.7 / float(max(scale, 1) ** 0.5))


class Guard:
    """A factor `scale` on the step sizes, which falls if the gap soars or stands still.

    Short of an overflow, it does not fall once it is `safe`.
    """

    def __init__(self, scale: float, safe: float, patience: int) -> None:
        self.scale, self.safe, self.patience = scale, safe, patience
        self.best_gap, self.best_at = inf, 0

    def judge(self, gap: float, iteration: int, harmless: float = 0.0) -> str:
        """Record a gap, and return "better", "diverged", "stuck" or an empty string."""
        if gap < self.best_gap:
            first, self.best_gap, self.best_at = self.best_gap == inf, gap, iteration
            return "" if first else "better"
        risky = self.scale > self.safe
        diverged = not gap < inf or (risky and gap > BLOW_UP * max(self.best_gap, harmless))
        stuck = risky and iteration - self.best_at > self.patience + iteration // 4
        if not (diverged or stuck):
            return ""
        self.scale = backed_off(self.scale)
        self.best_gap, self.best_at = inf, iteration
        return "diverged" if diverged else "stuck"


class GuardedRun(Run[Point]):
    """A run that keeps the samples' duals, and returns to its best state if it diverges."""

    safe_scale: float
    patience: int  # the iterations without a new smallest gap after which it is stuck
    # Newton's method on a logistic dual ends with a step that is shorter than this.
    accuracy = 0.1
    guarded = True  # if False, the step sizes never back off

    def __init__(self, problem: Problem, point: Point, scale: float) -> None:
        self.problem = problem
        data = self.data = problem.data
        self.loss = data.loss.kernel
        self.coef = point.coef.copy()
        if point.theta is None and (data.loss.curved or point.coef[:-1].any()):
            self.link = data.design.multiply(self.coef)
            self.theta = self.loss.gradient(data.y, self.link)
        else:
            given = np.zeros((data.design.n, 1)) if point.theta is None else point.theta
            self.theta = self.loss.project(data.y, given)
            self.link = self.loss.link(data.y, self.theta)
        self.guard, self.iterations = Guard(scale, self.safe_scale, self.patience), 0
        self._best_state: list[Floats] = []

    @property
    @abstractmethod
    def state(self) -> list[Floats]:
        """Return the arrays that an iteration changes in place."""

    @abstractmethod
    def iterate(self) -> float:
        """Make one pass over the data, and return an estimate of the gap."""

    @abstractmethod
    def adapt(self, gap: float) -> None:
        """Adapt the parameters after an iteration that did not diverge."""

    @abstractmethod
    def set_steps(self) -> None:
        """Derive the step sizes from the parameters, and begin a new period of adaptation."""

    def step(self) -> None:
        if not self._best_state:
            self._best_state = [array.copy() for array in self.state]
        with np.errstate(over="ignore", invalid="ignore"):
            gap = abs(self.iterate()) + SMALLEST_GAP
        self.iterations += 1
        self.estimate = gap if gap < inf else inf
        outcome = self.guard.judge(gap, self.iterations) if self.guarded else ""
        if outcome == "better":
            _assign(self._best_state, self.state)
        elif outcome == "diverged":
            _assign(self.state, self._best_state)
        if outcome in ("diverged", "stuck"):
            self.set_steps()
        else:
            self.adapt(gap)


def _assign(targets: list[Floats], sources: list[Floats]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[:] = source
