"""One method until it proves a poor choice, and then another from where it ended."""

from collections.abc import Callable
from math import inf, log

from pdsolvers.problem.problem import Point
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.sdca import SDCARun

Successor = Callable[[Point], Run[Point]]


class Handover(Run[Point]):
    """Hands over when the first method stalls."""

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


class SDCAHandover(Handover):
    """SDCA, until it has cost as much as its successor would, or is on course to."""

    def __init__(self, first: SDCARun, cost: float, successor: Successor) -> None:
        super().__init__(first, successor)
        self.cost, self.goal = cost, 1e-8 * first.problem.data.null_objective
        self.least: list[float] = []  # estimate so far, at each epoch

    def _gives_up(self) -> bool:
        assert isinstance(self.run, SDCARun)
        self.least.append(min([self.run.estimate or 0.0, *self.least[-1:]]))
        count, spent = len(self.least), self.run.spent
        if spent < self.cost / 8 or count < 4:
            return False
        now, before = self.least[-1], self.least[count // 2 - 1]
        to_go = inf
        if 0 < now < before:
            to_go = spent / 2 * log(now / self.goal) / log(before / now) if now > self.goal else 0
        return spent > self.cost or to_go > self.cost
