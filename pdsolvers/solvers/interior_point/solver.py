"""The solver object of "interior_point", and the choice between its two forms."""

import numpy as np

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Capabilities, Solver
from pdsolvers.solvers.costs import largest_lone_order
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.interior_point.general import GeneralRun
from pdsolvers.solvers.interior_point.trend import TrendRun, is_trend_filter


class InteriorPoint(Solver):
    """The solver that "interior_point" selects. It has no options, so only its name is public."""

    name = "interior_point"
    capabilities = Capabilities(lambda loss: not loss.curved, ("graph", "operator"))

    def objection(self, problem: Problem) -> str:
        if objection := super().objection(problem):
            return objection
        most = largest_lone_order(problem.data.design)
        if problem.p <= most or (problem.l1 and not problem.structure) or is_trend_filter(problem):
            return ""
        return f"over {most} features, unless l1 is the only kinked penalty or it filters a trend"

    def start(self, problem: Problem, point: Point, rng: np.random.Generator) -> Run[Point]:
        return TrendRun(problem) if is_trend_filter(problem) else GeneralRun(problem)
