"""Check a solver's gap at regular intervals, where a fit would check only near the end."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.driver import Run


class CheckedEvery(Solver):
    """`solver`, with a row in `history_` every `interval` iterations.

    Unless it is `snapped`, it withholds its duals, so that its coefficients are judged as they are.
    """

    def __init__(self, interval: int, solver: Solver, snapped: bool = True) -> None:
        self.interval = interval
        self.solver = solver
        self.snapped = snapped

    @property
    def capabilities(self) -> Capabilities:
        return self.solver.capabilities

    @property
    def name(self) -> str:
        return self.solver.name

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return _RunWithoutEstimate(
            self.solver.start(problem, point, rng), self.interval, self.snapped
        )


class _RunWithoutEstimate(Run[Point]):
    def __init__(self, run: Run[Point], interval: int, snapped: bool) -> None:
        self.run, self.method, self.check_interval = run, run.method, interval
        self.snapped = snapped

    def step(self) -> None:
        self.run.step()

    def point(self) -> Point:
        point = self.run.point()
        return point if self.snapped else Point(point.coef)
