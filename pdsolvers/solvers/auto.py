"""solver="auto": choose a method from a cost model."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import ALL_LOSSES, ALL_PENALTIES, Capabilities, Solver
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.newton import Newton
from pdsolvers.solvers.sdca import SDCA


class Auto(Solver):
    capabilities = Capabilities(ALL_LOSSES, ALL_PENALTIES)

    @property
    def name(self) -> str:
        return "auto"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        narrow = problem.p * problem.n_outputs <= 1000
        return (Newton() if narrow else SDCA()).start(problem, point, rng)
