"""The variables of `bpd` and `spdc` (Wang and Xiao 2017), and the adaptation of their steps.

Problem:  min over w, max over theta, of  sum s_i (theta_i x_i w - loss_i*(theta_i)) + g(w).
State:    coef, its extrapolation `ahead`, theta with its `link`, gradient = X' (s theta), and an
          estimate of the strong convexity that the data add to l2.
"""

from abc import abstractmethod

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.balancing import damped_factor, measured_ratio, within_reach
from pdsolvers.solvers.common.convexity import convexity_metric, convexity_shape, least_ridge
from pdsolvers.solvers.common.guard import SMALLEST_GAP, GuardedRun
from pdsolvers.solvers.common.proximal import ProximalStep, with_implied_duals
from pdsolvers.solvers.papers.published import EXACT_DUAL_STEP
from pdsolvers.solvers.papers.saddle.options import PAPER_RULES, SaddleSolver
from pdsolvers.solvers.papers.saddle.rules import robust_rule, simple_rule

PAPER_PERIOD = 10
# On a quadratic, steps set for 4 times the true convexity are critically damped. The curved
# losses need no such margin: their conjugates curve more than gamma says.
QUADRATIC_MARGIN = 2.5


class SaddleRun(GuardedRun):
    """A run with primal steps of tau / metric, which holds the estimated strong convexity.

    In a `published` run the metric is one number, and the rules read the true duality gap.
    """

    secant_period: int
    fits_rate: bool  # whether the rate is fitted to all gaps of a period, or only to its ends

    def __init__(self, solver: SaddleSolver, problem: Problem, point: Point, guess: float) -> None:
        super().__init__(problem, point, float(solver.step_scale))
        self.method = solver.name
        self.dual_free = bool(solver.dual_free)
        self.rule = solver.rule if solver.adaptive else None
        self.period, self.published = solver.period, bool(solver.published)
        self.proximal_step, data = ProximalStep(problem), self.data
        if self.dual_free and not data.loss.curved and point.theta is not None:
            # Where the loss is straight, the slope does not tell how far out a sample lies.
            z = data.design.multiply(self.coef)
            self.link = np.where(self.loss.gradient(data.y, z) == self.theta, z, self.link)
        self.ahead = self.coef.copy()
        self.gradient = data.gradient(self.theta)
        self.shape, self.guess = convexity_shape(problem, solver.mu is None), guess
        self.curvature = data.typical_curvature  # the paper's delta, and its 1 / gamma
        if self.published:
            self.guarded, self.accuracy, self.curvature = (
                False,
                EXACT_DUAL_STEP,
                1 / data.loss.gamma,
            )
            self.shape = np.ones(problem.p + 1)
            self.guess *= float(problem.column_scales[:-1].mean()) if self.rule else 0.0
        if solver.mu is not None:
            self.guess = self.curvature * solver.mu**2 / np.count_nonzero(data.weights)
        # The adaptation multiplies the guess by this.
        self.gain = point.hints.get(self.method, 1.0) if self.rule else 1.0
        self.rate = 1.0  # the last rate that Algorithm 4 has acted on
        self.gaps: list[float] = []

    @property
    def state(self) -> list[Floats]:
        return [self.coef, self.theta, self.ahead, self.gradient, self.link]

    @property
    def convexity(self) -> float:
        """Return the paper's Delta / n, in units of `shape`."""
        return self.guess * self.gain

    @property
    @abstractmethod
    def predicted_rate(self) -> float:
        """Return the theorem's bound on the shrinkage of the gap in one pass."""

    @abstractmethod
    def observed_rate(self) -> float:
        """Return the shrinkage of the gap per pass, over this period."""

    def set_steps(self) -> None:
        if self.published:
            self.metric = (least_ridge(self.problem) + self.convexity) * self.shape
        else:
            self.metric = convexity_metric(self.problem, self.convexity, self.shape)
        self._begin_period()

    def _begin_period(self) -> None:
        # The paper's periods share their ends.
        self.gaps = [self._true_gap()] if self._reads_true_gap else []
        self.first_coef, self.first_gradient = self.coef.copy(), self.gradient.copy()
        # A longer period averages out more noise, and a long run can afford it.
        growing = max(self.secant_period, self.iterations // 8)
        self.length = self.period or (growing if self.rule == "secant" else PAPER_PERIOD)

    def damped_steps(self, tau: float) -> Floats:
        """Return the gradient step sizes that equal a proximal step of tau / metric on l2."""
        return 1 / (self.metric / tau + self.problem.ridge)

    def penalty_gap(self) -> float:
        return self.proximal_step.gap(self.coef, self.gradient, self.metric)

    @property
    def _reads_true_gap(self) -> bool:
        """Tell whether the rules read the true gap. Without l2 it is infinite, so they do not."""
        return self.published and self.rule in PAPER_RULES and least_ridge(self.problem) > 0

    def _true_gap(self) -> float:
        """Return the duality gap of the problem in which the intercept is held where it is.

        Primal: sum s_i loss_i(x_i w) + g(w).
        Dual:   -sum s_i loss_i*(theta_i) + min over w of (gradient' w + g(w)).
        """
        problem, data, ridge = self.problem, self.data, self.problem.ridge
        # From zero, a step of 1 / l2 lands on the minimiser of gradient w + g(w).
        steps = 1 / np.where(ridge > 0, ridge, 1)
        best = self.proximal_step(np.zeros_like(self.coef), self.gradient, steps)
        best[-1] = self.coef[-1]
        conjugates = data.loss.conjugate(data.y, data.weights, self.theta)
        dual = float(np.vdot(self.gradient, best)) + problem.penalty(best[:-1]) - conjugates
        return max(problem.objective(self.coef) - dual, SMALLEST_GAP)

    def adapt(self, gap: float) -> None:
        if self.rule is None:
            return
        needed = self.fits_rate or len(self.gaps) == self.length
        self.gaps.append(self._true_gap() if self._reads_true_gap and needed else gap)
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
        if self.published and self.iterations <= self.length + 1:
            self.rate = self.predicted_rate**self.length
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
        point = Point(self.coef, self.theta, hints={self.method: self.gain})
        return with_implied_duals(self.problem, point, self.gradient)
