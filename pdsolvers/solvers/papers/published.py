"""The setting in which a method runs as its paper gives it."""

from dataclasses import replace

import numpy as np

from pdsolvers._validation.arrays import LARGEST_VALUE
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.base import Begin
from pdsolvers.solvers.driver import Run

# The papers assume exact dual steps. A Newton step this short leaves an error below rounding.
EXACT_DUAL_STEP = 1e-9
NO_STRONG_CONVEXITY = "a coefficient without l2, which the paper needs for its step sizes"


def diverged(advice: str) -> str:
    return f"It has diverged. {advice}"


class UnguardedRun(Run[Point]):
    """A run whose steps are never shortened. If it diverges, it ends with `advice`.

    It is checked at regular intervals, so that its history is a curve. In a reduction, the run's
    own estimate of its error times the checks.
    """

    def __init__(self, run: Run[Point], start: Point, advice: str, reduced: bool) -> None:
        self.run, self.start, self.reduced = run, start, reduced
        self.method, self.advice, self.iterations = run.method, diverged(advice), 0

    @np.errstate(over="ignore", invalid="ignore")
    def step(self) -> None:
        self.run.step()
        self.iterations += 1
        self.check_interval = min(1 + self.iterations // 16, 32)
        self.estimate = self.run.estimate if self.reduced else None

    def observe(self, verdict: Verdict) -> None:
        self.run.observe(verdict)

    @np.errstate(over="ignore", invalid="ignore")
    def point(self) -> Point:
        point = self.run.point()
        self.stalled = not np.abs(point.coef).max() < LARGEST_VALUE
        return self.start if self.stalled else replace(point, hints={})


class PublishedRun(UnguardedRun):
    """An unguarded run on uncentred columns, since centring preconditions the intercept."""

    def __init__(
        self, begin: Begin, problem: Problem, start: Point, advice: str, reduced: bool = False
    ) -> None:
        data = problem.data
        self.offset = data.design.offset
        if self.offset.any():
            plain = DataTerm(data.design.uncentred(), data.y, data.weights, data.loss)
            problem = replace(problem, data=plain)
        start = self._shifted(replace(start, hints={}), -1)
        super().__init__(begin(problem, start), start, advice, reduced)

    def point(self) -> Point:
        return self._shifted(super().point(), 1)

    def _shifted(self, point: Point, sign: int) -> Point:
        """Convert the intercept to that of the centred columns (`sign` 1), or back (-1)."""
        w = point.coef[:-1]
        coef = np.vstack([w, point.coef[-1] + sign * self.offset @ w])
        return replace(point, coef=coef, gradient=None)
