"""The interface of a reduction, and the run that goes from one small problem to the next."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.driver import Run

Begin = Callable[[Problem, Point], Run[Point]]

# Price again when the error inside has fallen to this share; restart if the outside holds more.
PRICING_DROP = 0.03
RESTART_SHARE = 0.3


@dataclass(frozen=True)
class Priced:
    """A point of the whole problem, with duals for what the small problem leaves out."""

    point: Point
    pressure: float  # an estimate of what letting the rest in would gain


@dataclass(frozen=True)
class Reduced:
    """A small problem, and where to start on it."""

    problem: Problem
    point: Point
    left_out: float  # the part of the pressure that it does not answer
    last: bool = False  # if it too is solved to rounding without a certificate, none will do


def pricing_metric(problem: Problem, point: Point) -> tuple[Floats, Floats]:
    """Each coefficient's curvature at `point`, roughly, and the gradient of the loss and l2."""
    data = problem.data
    theta = data.slopes(point.coef) if point.theta is None else point.theta
    curvature = min(data.curvature_at(theta), data.typical_curvature) or data.typical_curvature
    steps = curvature * problem.column_scales + problem.ridge
    return steps, data.gradient(theta) + problem.ridge[:, None] * point.coef


class Reduction(ABC):
    """Stands between the whole problem and a sequence of small ones."""

    @abstractmethod
    def price_start(self, point: Point) -> Priced:
        """Price a point of the whole problem, before there is a small one."""

    @abstractmethod
    def price(self, point: Point, negligible: float) -> Priced:
        """Price a point of the small problem. A pressure below `negligible` need not be exact."""

    def needed_accuracy(self, point: Point) -> float:
        """The error on the small problem above which `point` is not worth pricing.

        It is asked before every pricing that may lead to `reduce`.
        """
        return inf

    @abstractmethod
    def reduce(self, exhausted: bool) -> Reduced | None:
        """The next small problem, from the last pricing; None if the whole one is cheaper.

        `exhausted` says that the last one is solved as well as it can be.
        """


class ReducedRun(Run[Point]):
    """Runs a method on each small problem for as long as most of the error lies inside it."""

    def __init__(self, begin: Begin, reduction: Reduction, problem: Problem, point: Point) -> None:
        self.begin, self.reduction, self.problem, self.start = begin, reduction, problem, point
        self.inner: Run[Point] | None = None
        self.reduced, self.last = True, False
        self.priced: Priced | None = None  # the current inner point
        self.method = "reduction"
        self.next_pricing = inf  # the inner estimate at which to look outside again
        self.left_out = 0.0
        self.blocked = False  # solved to rounding inside, and yet the whole is not certified

    def step(self) -> None:
        if self.inner is None:
            self._restart(self.reduction.price_start(self.start), exhausted=False)
        elif self.reduced:
            self._look_outside()
        inner = self.inner
        assert inner is not None
        inner.step()
        self.priced = None
        if self.next_pricing == inf:
            self.next_pricing = PRICING_DROP * max(inner.estimate or 0.0, self.left_out)
        self.method, self.handing_over = inner.method, inner.handing_over
        self.estimate = (inner.estimate or 0.0) + self.left_out
        self.stalled = self.last and (inner.stalled or (self.reduced and self.blocked))

    def _look_outside(self) -> None:
        assert self.inner is not None
        inside, stalled = self.inner.estimate or 0.0, self.inner.stalled
        if self.priced or inside <= self.next_pricing or stalled:
            exhausted = stalled or self.blocked
            if inside > self.reduction.needed_accuracy(self.inner.point()) and not exhausted:
                self.next_pricing = inside / 2
                return
            priced = self._price(RESTART_SHARE * inside)
            self.next_pricing, self.left_out = PRICING_DROP * inside, 0.0
            if exhausted or priced.pressure > RESTART_SHARE * inside:
                self._restart(priced, exhausted)

    def _price(self, negligible: float) -> Priced:
        assert self.inner is not None
        if self.priced is None:
            self.priced = self.reduction.price(self.inner.point(), negligible)
        return self.priced

    def _restart(self, priced: Priced, exhausted: bool) -> None:
        self.inner, self.next_pricing = None, inf  # frees the last small problem
        small = self.reduction.reduce(exhausted)
        if small is None:
            self.reduced, self.last, self.left_out = False, True, 0.0
            self.inner = self.begin(self.problem, replace(priced.point, snapped=False))
        else:
            self.inner = self.begin(small.problem, small.point)
            self.left_out, self.last, self.blocked = small.left_out, small.last, False

    def point(self) -> Point:
        assert self.inner is not None
        if not self.reduced:
            return self.inner.point()
        return self._price(1e-3 * (self.inner.estimate or 0.0)).point

    def observe(self, verdict: Verdict) -> None:
        if self.inner is not None:
            self.inner.observe(verdict)
            self.blocked = (self.estimate or 0.0) < 1e-26 * verdict.objective
