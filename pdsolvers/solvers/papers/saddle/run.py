"""The variables of `bpd` and `spdc`, and the adaptation of their steps."""

from abc import abstractmethod

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.balancing import damped_factor, measured_ratio, within_reach
from pdsolvers.solvers.common.convexity import convexity_metric, convexity_shape
from pdsolvers.solvers.common.guard import GuardedRun
from pdsolvers.solvers.papers.saddle.options import SaddleSolver
from pdsolvers.solvers.papers.saddle.rules import robust_rule, simple_rule

PAPER_PERIOD = 10
# On a quadratic, steps set for 4 times the true convexity are critically damped. The curved
# losses need no such margin: their conjugates curve more than gamma says.
QUADRATIC_MARGIN = 2.5


def proximal_step(problem: Problem, coef: Floats, gradient: Floats, steps: Floats) -> Floats:
    """The coefficients after a step of `SaddleRun.damped_steps` along the gradient."""
    steps = steps[:, None]
    coef = coef - steps * (gradient + problem.ridge[:, None] * coef)
    if problem.l1:
        limits = steps[:-1] * problem.l1
        coef[:-1] -= np.minimum(np.maximum(coef[:-1], -limits), limits)
    return coef


def penalty_gap(problem: Problem, coef: Floats, gradient: Floats, metric: Floats) -> float:
    """The penalty's part of the gap, had it all the strong convexity of the metric."""
    move = proximal_step(problem, coef, gradient, 1 / metric) - coef
    return 0.5 * float(np.vdot(metric[:, None] * move, move))


class SaddleRun(GuardedRun):
    """Primal steps of tau / metric, where the metric holds the estimated strong convexity."""

    secant_period: int

    def __init__(self, solver: SaddleSolver, problem: Problem, point: Point, guess: float) -> None:
        super().__init__(problem, point, float(solver.step_scale))
        self.method = solver.name
        self.dual_free = bool(solver.dual_free)
        self.rule = solver.rule if solver.adaptive else None
        self.period = solver.period
        data = self.data
        if self.dual_free and not data.loss.curved and point.theta is not None:
            # Where the loss is straight, the slope does not tell how far out a sample lies.
            z = data.design.multiply(self.coef)
            self.link = np.where(self.loss.gradient(data.y, z) == self.theta, z, self.link)
        self.ahead = self.coef.copy()
        self.gradient = data.gradient(self.theta)
        self.shape, self.guess = convexity_shape(problem, solver.mu is None), guess
        if solver.mu is not None:
            self.guess = data.typical_curvature * solver.mu**2 / np.count_nonzero(data.weights)
        # What the adaptation has made of the guess.
        self.gain = point.hints.get(self.method, 1.0) if self.rule else 1.0
        self.rate = 1.0
        self.gaps: list[float] = []

    @property
    def state(self) -> list[Floats]:
        return [self.coef, self.theta, self.ahead, self.gradient, self.link]

    @property
    def convexity(self) -> float:
        """The paper's Delta / n, in units of `shape`."""
        return self.guess * self.gain

    @property
    @abstractmethod
    def predicted_rate(self) -> float:
        """The theorem's bound on the shrinkage of the gap in one pass."""

    @abstractmethod
    def observed_rate(self) -> float:
        """The shrinkage of the gap per pass, over this period."""

    def set_steps(self) -> None:
        self.metric = convexity_metric(self.problem, self.convexity, self.shape)
        self._begin_period()

    def _begin_period(self) -> None:
        self.gaps = []
        self.first_coef, self.first_gradient = self.coef.copy(), self.gradient.copy()
        # A longer look averages out more noise, and a long run can afford it.
        growing = max(self.secant_period, self.iterations // 8)
        self.length = self.period or (growing if self.rule == "secant" else PAPER_PERIOD)

    def damped_steps(self, tau: float) -> Floats:
        """The steps along the gradient that equal a proximal step of tau / metric on l2."""
        return 1 / (self.metric / tau + self.problem.ridge)

    def penalty_gap(self) -> float:
        return penalty_gap(self.problem, self.coef, self.gradient, self.metric)

    def adapt(self, gap: float) -> None:
        if self.rule is None:
            return
        self.gaps.append(gap)
        # A rate over T passes needs T + 1 gaps.
        if len(self.gaps) < self.length + (self.rule != "secant"):
            return
        factor = self._secant_factor() if self.rule == "secant" else self._rate_factor()
        if 0.8 < factor < 1.25:  # new steps cost a pass
            self._begin_period()
        else:
            self.gain = within_reach(self.gain * factor)
            self.set_steps()

    def _rate_factor(self) -> float:
        with np.errstate(over="ignore"):
            rate = float(np.power(self.observed_rate(), self.length))
        if self.rule == "simple":
            return simple_rule(rate, self.predicted_rate**self.length)
        factor = robust_rule(rate, self.rate)
        if factor != 1:
            self.rate = rate
        return factor

    def _secant_factor(self) -> float:
        """Measure the data's curvature along this period's move, which is the slow direction."""
        move = self.coef - self.first_coef
        curvature = abs(float(np.vdot(move, self.gradient - self.first_gradient)))
        assumed = self.convexity * float(np.vdot(self.shape[:, None] * move, move))
        margin = 1.0 if self.data.loss.curved else QUADRATIC_MARGIN
        return damped_factor(measured_ratio(margin * curvature, assumed))

    def point(self) -> Point:
        return Point(self.coef, self.theta, hints={self.method: self.gain})
