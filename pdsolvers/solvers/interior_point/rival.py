"""The interior-point method as the rival of working sets, for a kinked loss with l1.

That is nearly a linear program. As its nonzeros grow, Newton's method takes hundreds of steps and
SDCA's error falls only as a power, while the central path still takes some twenty.
"""

from functools import partial
from math import inf

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.costs import largest_lone_order
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.handover import Handover
from pdsolvers.solvers.interior_point.central_path import TYPICAL_STEPS
from pdsolvers.solvers.interior_point.general import GeneralRun
from pdsolvers.solvers.interior_point.normal_equations import step_cost
from pdsolvers.solvers.interior_point.solver import InteriorPoint
from pdsolvers.solvers.race import Entrant, Race
from pdsolvers.solvers.reductions.base import ReducedRun
from pdsolvers.solvers.reductions.working_set import WorkingSet


def races_working_sets(problem: Problem) -> bool:
    if problem.data.loss.smooth or problem.structure or not WorkingSet.suits(problem):
        return False
    return not InteriorPoint().objection(problem)


def against_interior_point(run: ReducedRun) -> Run[Point]:
    """Return a race of `run` against the interior-point method on the whole problem.

    The working set's size stands for the nonzeros, and so for the order of the factors.
    """
    problem, design = run.problem, run.problem.data.design

    def price() -> float:
        block = min(run.size, design.n, largest_lone_order(design))
        return TYPICAL_STEPS * step_cost(design, block)

    def begin(_: Point) -> Run[Point]:
        """Start the rival. If it runs out of digits or memory, working sets go on from there."""
        again = partial(ReducedRun, run.begin, WorkingSet(problem), problem)
        return Handover(GeneralRun(problem), again)

    rival = Entrant("interior_point", inf, begin, repriced=price)
    return Race([Entrant("working sets", 0.0, lambda _: run), rival], run.start)
