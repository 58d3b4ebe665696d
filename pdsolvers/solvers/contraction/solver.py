"""The solver object of "active_set", and the problems that it takes."""

from dataclasses import replace

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Method, Solver, any_loss
from pdsolvers.solvers.contraction.active_set import ActiveSetRun
from pdsolvers.solvers.contraction.limits import can_pivot
from pdsolvers.solvers.contraction.partition import Partition
from pdsolvers.solvers.costs import largest_order
from pdsolvers.solvers.driver import Run


class ActiveSet(Solver):
    """The solver that "active_set" selects. It has no options, so only its name is public."""

    name = "active_set"
    capabilities = Capabilities(any_loss, ("graph",), extras=("penalty_factor", "bounds"))

    def objection(self, problem: Problem) -> str:
        if can_pivot(problem):
            return ""  # also for an operator whose rows are edges
        return super().objection(problem) or "a model without a graph"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return ActiveSetRun(Partition(problem, point), point.theta, _most_sets(problem))

    def method(self, problem: Problem, rng: np.random.Generator) -> Method:
        return replace(super().method(problem, rng), active_sets=_most_sets(problem))


def _most_sets(problem: Problem) -> float:
    return largest_order(problem.data.design)
