"""What `bcd` takes."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.separable import inseparable
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.bcd.run import BCDRun
from pdsolvers.solvers.driver import Run

LARGEST_INDEX = 2**31 - 1


class BCD(Solver):
    """It has no options, so it is public by its name alone."""

    capabilities = Capabilities(
        ("log_loss", "softmax", "squared_error"), ("disjoint group", "latent group without l1")
    )

    @property
    def name(self) -> str:
        return "bcd"

    def objection(self, problem: Problem) -> str:
        loss, _, layout = problem.description
        objection = self.capabilities.objection(loss, None, layout) or inseparable(problem)
        size = max(problem.data.design.n, (problem.p + 1) * problem.n_outputs)
        if not objection and size > LARGEST_INDEX:
            return f"more than {LARGEST_INDEX} samples or coefficients"
        return objection

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return BCDRun(problem, point)
