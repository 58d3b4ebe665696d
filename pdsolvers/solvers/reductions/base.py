"""The interface of a reduction, and the run that goes from one small problem to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.base import Begin
from pdsolvers.solvers.costs import PYTHON_CALL, Costs
from pdsolvers.solvers.driver import Run

PRICING_DROP = 0.03  # price again when the small problem's error has fallen to this share
RESTART_SHARE = 0.3  # change the small problem if the decrease outside is this share of its error
# Before it prices, a patient method works for the time of so many passes over the whole problem,
# unless its error has fallen by this further factor.
LEAST_PASSES, AMPLE_DROP = 3, 1e-3


@dataclass(frozen=True)
class Priced:
    """A point of the whole problem, with duals for what the small problem leaves out."""

    point: Point
    decrease: float  # the predicted decrease of the objective if the rest were let in
    gap: float  # an estimate of what leaving the rest out adds to the duality gap


@dataclass(frozen=True)
class Reduced:
    """A small problem, and where to start on it."""

    problem: Problem
    point: Point
    left_out: float = 0.0  # the part of the predicted decrease that it still leaves out
    last: bool = False  # the run stalls if this one is solved to rounding without a certificate


def pricing_metric(problem: Problem, point: Point) -> tuple[Floats, Floats]:
    """Return each coefficient's rough curvature at `point`, and the gradient of the loss and l2."""
    data = problem.data
    theta = data.slopes(point.coef) if point.theta is None else point.theta
    curvature = min(data.curvature_at(theta), data.typical_curvature) or data.typical_curvature
    metric = curvature * problem.column_scales + problem.ridge
    return metric, data.gradient(theta) + problem.ridge[:, None] * point.coef


def _pass_cost(problem: Problem) -> float:
    costs = Costs(problem.data.design, problem.n_outputs)
    return costs.rows(problem.data.design.n) + costs.sweep(problem) + PYTHON_CALL


class Reduction(ABC):
    """The link between the whole problem and a sequence of small ones.

    To price a point is to extend its duals to the whole problem, and to predict the decrease that
    the variables outside would bring.
    """

    patience = 0  # the steps on the small problem that cost as much as a pricing; 0 if it is cheap

    @abstractmethod
    def price_start(self, point: Point) -> None:
        """Price a point of the whole problem, before there is a small one."""

    @abstractmethod
    def price(self, point: Point, negligible: float) -> Priced:
        """Price a point of the small problem. A decrease below `negligible` need not be exact."""

    @abstractmethod
    def is_solved_enough(self, point: Point, error: float, steps: int) -> bool:
        """Tell whether a point, `steps` after the last pricing, is worth pricing."""

    @abstractmethod
    def reduce(self, exhausted: bool) -> Reduced:
        """Return the next small problem by the last pricing, or the whole one if that is cheaper.

        `exhausted` says that the last one is solved as well as it can be.
        """


class ReducedRun(Run[Point]):
    """A run of a method on each small problem, for as long as most of the error lies inside it."""

    def __init__(
        self,
        begin: Begin,
        reduction: Reduction,
        problem: Problem,
        point: Point,
        patient: bool = False,
    ) -> None:
        self.patient, self.least_steps = patient, 0.0
        self.begin, self.reduction, self.problem, self.start = begin, reduction, problem, point
        self.inner: Run[Point] | None = None
        # `size` counts the small problem's features
        self.reduced, self.last, self.size = True, False, 0
        self.priced: Priced | None = None  # the pricing of the current inner point
        self.method = "reduction"
        self.next_pricing = inf  # the inner estimate at which to price again
        self.waited = 0  # steps since the last pricing
        self.left_out = self.spent_at_look = 0.0
        self.blocked = False  # the small problem is solved to rounding, but the whole is not

    def step(self) -> None:
        if self.inner is None:
            self.reduction.price_start(self.start)
            self._restart(exhausted=False)
        elif self.reduced and self._ready():
            self._look_outside()
        inner = self.inner
        assert inner is not None
        before = inner.spent
        inner.step()
        self.spent += inner.spent - before
        self.priced, self.waited = None, self.waited + 1
        if self.next_pricing == inf:
            self.next_pricing = PRICING_DROP * max(self._inside, self.left_out)
        self.method, self.handing_over = inner.method, inner.handing_over
        self.estimate, self.postponing = self._inside + self.left_out, False
        self.paced = self.reduced and self.reduction.patience > 0
        self.stalled = self._exhausted and self.last if self.reduced else inner.stalled
        if self.paced:
            # A check needs a pricing. A costly one comes first, and may rule the check out.
            if self._ready():
                self.estimate = self._inside + self._price(0.0).gap
            # A check waits for the pricing, but not for ever.
            self.postponing = not self.priced and self.waited < 32 * self.reduction.patience

    def work_to_go(self) -> float:
        assert self.inner is not None
        # A fit is taken to have three more small problems like the current one.
        return max(3 * self.inner.work_to_go(), self.spent)

    @property
    def _inside(self) -> float:
        assert self.inner is not None
        return self.inner.estimate or 0.0

    @property
    def _exhausted(self) -> bool:
        assert self.inner is not None
        return self.inner.stalled or self.blocked

    @property
    def _is_early(self) -> bool:
        """Tell whether the steps since the last pricing have cost less than another would."""
        assert self.inner is not None
        spent = self.inner.spent - self.spent_at_look
        costly = not self.reduction.patience and 0 < spent < LEAST_PASSES * _pass_cost(self.problem)
        return costly or self.waited < self.least_steps

    def _ready(self) -> bool:
        """Tell whether it is time to price the variables outside."""
        assert self.inner is not None
        inside = self._inside
        if self._exhausted:
            return True
        if self._is_early and inside > AMPLE_DROP * self.next_pricing:
            return False
        if not self.priced and inside > self.next_pricing:
            return False
        if self.reduction.is_solved_enough(self.inner.point(), inside, self.waited):
            return True
        if self.waited >= self.reduction.patience:
            self.next_pricing = inside / 2
        return False

    def _look_outside(self) -> None:
        assert self.inner is not None
        inside, self.spent_at_look = self._inside, self.inner.spent
        priced = self._price(RESTART_SHARE * inside)
        self.next_pricing, self.left_out, self.waited = PRICING_DROP * inside, 0.0, 0
        if self._exhausted or priced.decrease > RESTART_SHARE * inside:
            self._restart(self._exhausted)

    def _price(self, negligible: float) -> Priced:
        assert self.inner is not None
        if self.priced is None:
            self.priced = self.reduction.price(self.inner.point(), negligible)
        return self.priced

    def _restart(self, exhausted: bool) -> None:
        self.inner, self.next_pricing = None, inf  # frees the last small problem
        self.enter(self.reduction.reduce(exhausted))

    def enter(self, small: Reduced) -> None:
        """Go on with the reduction's latest small problem."""
        self.inner, self.spent_at_look = self.begin(small.problem, small.point), 0.0
        self.reduced, self.size = small.problem is not self.problem, small.problem.p
        if self.patient:
            self.least_steps = LEAST_PASSES * _pass_cost(self.problem) / _pass_cost(small.problem)
        self.left_out, self.last, self.blocked = small.left_out, small.last, False

    def point(self) -> Point:
        assert self.inner is not None
        return self._price(1e-3 * self._inside).point if self.reduced else self.inner.point()

    def observe(self, verdict: Verdict) -> None:
        if self.inner is not None:
            self.inner.observe(verdict)
            self.blocked = (self.estimate or 0.0) < 1e-26 * verdict.objective
