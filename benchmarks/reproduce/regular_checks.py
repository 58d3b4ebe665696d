"""Check a solver's gap at regular intervals, where a fit would check only near the end."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.driver import Run


class CheckedEvery(Solver):
    """`solver`, with a row in `history_` every `interval` iterations."""

    def __init__(self, interval: int, solver: Solver) -> None:
        self.interval = interval
        self.solver = solver

    @property
    def capabilities(self) -> Capabilities:
        return self.solver.capabilities

    @property
    def name(self) -> str:
        return self.solver.name

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return _RunWithoutEstimate(self.solver.start(problem, point, rng), self.interval)


class _RunWithoutEstimate(Run[Point]):
    def __init__(self, run: Run[Point], interval: int) -> None:
        self.run, self.method, self.check_interval = run, run.method, interval

    def step(self) -> None:
        self.run.step()

    def point(self) -> Point:
        return self.run.point()
