"""The solver object of "lbfgs", and the problems that it takes."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.costs import copy_budget
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.lbfgs.run import LBFGSRun


class LBFGS(Solver):
    """The solver that "lbfgs" selects. It has no options, so only its name is public."""

    name = "lbfgs"
    capabilities = Capabilities(lambda loss: loss.curved, ())

    def objection(self, problem: Problem) -> str:
        if objection := super().objection(problem):
            return objection
        design = problem.data.design
        if problem.l1 or not problem.l2 or problem.l2_factors is not None:
            return "any penalty but l2 alone"
        n, p = design.n, design.p
        copy_bytes = (4 if n >= p else 8) * n * p
        # The eigendecomposition holds about three square matrices.
        if max(copy_bytes, 8 * 3 * min(n, p) ** 2) > copy_budget(design):
            return "data too large for a dense copy and its principal axes"
        return ""

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return LBFGSRun(problem, point)
