"""The starters, which begin a method on each problem of a path, inside a reduction or not."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.base import Method
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.interior_point.rival import against_interior_point
from pdsolvers.solvers.reductions.base import ReducedRun
from pdsolvers.solvers.reductions.screening import working_set_for


class Starter(ABC):
    """The object that begins each run of a path, and may keep a state between them.

    A path keeps one for as long as its plans name this class. The problems share their data term,
    and differ only in their strengths, which come in any order.
    """

    place: ClassVar[str]  # what the method works on, as a plan prints it

    @abstractmethod
    def start(
        self, problem: Problem, point: Point, previous: Point | None, method: Method
    ) -> Run[Point]:
        """Set up a run that yields points of the whole `problem`.

        `point` is a forecast, or where another method has ended. `previous` is the last solution,
        if there is one, with the duals of its penalties scaled to the new strengths.
        """

    def is_ahead(self, problem: Problem, previous: Point | None, method: Method) -> bool:
        """Tell whether the last solution is so good a start that no opening should go first."""
        return False

    def keep_within(self, nbytes: float) -> None:  # noqa: B027
        """Forget its state between two problems, if that is larger."""


class OnWholeProblem(Starter):
    place = "the whole problem"

    def start(
        self, problem: Problem, point: Point, previous: Point | None, method: Method
    ) -> Run[Point]:
        return method.begin(problem, point)


class OnWorkingSets(Starter):
    place = "working sets"

    def start(
        self, problem: Problem, point: Point, previous: Point | None, method: Method
    ) -> Run[Point]:
        run = ReducedRun(method.begin, working_set_for(problem), problem, point, method.patient)
        return against_interior_point(run) if method.interior_point else run
