"""The solver object of "bcd", and the problems that it takes."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import ALL_EXTRAS, Capabilities, Solver
from pdsolvers.solvers.bcd.run import BCDRun
from pdsolvers.solvers.driver import Run

# The kernel's row indices, and those of BLAS, have 32 bits.
LARGEST_INDEX = 2**31 - 1


class BCD(Solver):
    """The solver that "bcd" selects. It has no options, so only its name is public."""

    name = "bcd"
    capabilities = Capabilities(
        lambda loss: not loss.has_linear_parts,
        ("disjoint group", "latent group without l1"),
        extras=ALL_EXTRAS,
        needs_kernel=False,
    )

    def objection(self, problem: Problem) -> str:
        loss, layout = problem.data.loss, problem.data.design.layout
        objection = self.capabilities.objection(loss, (), layout) or problem.inseparable
        size = max(problem.data.design.n, (problem.p + 1) * problem.n_outputs)
        if not objection and size > LARGEST_INDEX:
            return f"more than {LARGEST_INDEX} samples or coefficients"
        return objection

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return BCDRun(problem, point)
