"""A race, which runs whichever of several methods is forecast to have the least work left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from pdsolvers.problem.problem import Point
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.handover import Successor

# A turn lasts for at least this share of the work that the next method is forecast to need.
TURN = 1 / 8


@dataclass
class Entrant:
    """A method in a race. `to_go` is the cost model's forecast, and after a turn its own."""

    name: str
    to_go: float
    begin: Successor
    needs_good_start: bool = False  # from a poor point it is slower than from the race's start
    run: Run[Point] | None = None
    repriced: Callable[[], float] | None = None  # updates `to_go` from what the others find


class Race(Run[Point]):
    """A run that gives each turn to the entrant with the least work left.

    A method begins at the last one's point, and one that is called back resumes its own state. The
    last entrant is the most accurate, so the race ends if that one stalls.
    """

    def __init__(self, entrants: Sequence[Entrant], point: Point) -> None:
        self.entrants, self.start, self.is_poor = entrants, point, False
        self._enter(min(entrants, key=attrgetter("to_go")), point)

    def _enter(self, entrant: Entrant, point: Point) -> None:
        self.run = entrant.run = entrant.run or entrant.begin(point)
        self.current, self.method, self.turn_began = entrant, self.run.method, self.run.spent
        self.next: Entrant | None = None

    def step(self) -> None:
        if self.next:
            afresh = self.next.needs_good_start and self.is_poor
            self._enter(self.next, self.start if afresh else self.run.point())
        run = self.run
        run.tol = self.tol
        before = run.spent
        run.step()
        self.spent += run.spent - before
        self.method, self.estimate = run.method, run.estimate
        self.paced, self.postponing, self.eager = run.paced, run.postponing, run.eager
        self.next = self._better()
        self.handing_over = bool(self.next) or run.handing_over
        self.stalled = run.stalled and not self.next

    def _better(self) -> Entrant | None:
        run, current = self.run, self.current
        others = [each for each in self.entrants if each is not current]
        for each in others:
            if each.repriced and not each.run:
                each.to_go = each.repriced()
        rival = min(others, key=attrgetter("to_go"))
        if run.stalled:
            current.to_go = inf
            return None if current is self.entrants[-1] else rival
        if run.spent - self.turn_began < TURN * rival.to_go:
            return None
        current.to_go = run.work_to_go()
        return rival if rival.to_go < current.to_go else None

    def work_to_go(self) -> float:
        return min(each.to_go for each in self.entrants)

    def point(self) -> Point:
        return self.run.point()

    def observe(self, verdict: Verdict) -> None:
        self.is_poor = verdict.latest_gap > 0.5 * verdict.objective
        self.run.observe(verdict)
