"""Reductions: solve a small problem in place of the whole, and check the whole."""

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.reductions.base import Begin, ReducedRun
from pdsolvers.solvers.reductions.contraction import Contraction
from pdsolvers.solvers.reductions.screening import GroupScreening
from pdsolvers.solvers.reductions.working_set import WorkingSet


def working_set_for(problem: Problem) -> WorkingSet:
    summed = problem.groups and problem.groups.zeros_by_group
    return GroupScreening(problem) if summed else WorkingSet(problem)


def start_run(
    begin: Begin,
    problem: Problem,
    point: Point,
    allowed: bool = True,
    classwise: bool = True,
    patient: bool = False,
) -> Run[Point]:
    """Start a method, inside a reduction where one can pay.

    `classwise` says whether the method takes a softmax whose classes have columns of their own.
    A `patient` method gains little in its first steps, so it stays longer on each working set.
    """
    if allowed and WorkingSet.suits(problem):
        return ReducedRun(begin, working_set_for(problem), problem, point, patient)
    contractible = allowed and (classwise or problem.n_outputs == 1) and Contraction.suits(problem)
    if contractible and Contraction.suits_start(problem, point):
        return ReducedRun(begin, Contraction(problem), problem, point)
    return begin(problem, point)
