"""A run that switches from one method to another."""

from collections.abc import Callable

from pdsolvers.problem.problem import Point
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run

Successor = Callable[[Point], Run[Point]]


class Handover(Run[Point]):
    """A run of `first` until that stalls, and then of its successor from the same point."""

    def __init__(self, first: Run[Point], successor: Successor) -> None:
        self.run, self.method = first, first.method
        self.successor: Successor | None = successor

    def _gives_up(self) -> bool:
        return self.run.stalled

    def step(self) -> None:
        if self.successor and self.handing_over:
            self.run, self.successor = self.successor(self.run.point()), None
        run = self.run
        run.tol = self.tol
        run.step()
        self.method, self.estimate = run.method, run.estimate
        self.paced, self.postponing = run.paced, run.postponing
        self.handing_over = self._gives_up() if self.successor else run.handing_over
        self.stalled = run.stalled and not self.handing_over

    def point(self) -> Point:
        return self.run.point()

    def observe(self, verdict: Verdict) -> None:
        self.run.observe(verdict)
