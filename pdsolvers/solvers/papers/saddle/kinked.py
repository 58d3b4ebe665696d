"""`bpd` on a kinked loss: Chambolle and Pock's steps, anchored, restarted and on fewer samples.

Problem: the saddle-point problem of `run.py`, with a piecewise linear loss.
State:   the iterate and its anchor for Halpern's iteration, the dual step size sigma, and the
         working samples.
Paper:   Chambolle and Pock (2011).
"""

from functools import partial
from math import inf

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.balancing import damped_factor, within_reach
from pdsolvers.solvers.common.convexity import batch_guess
from pdsolvers.solvers.common.guard import backed_off
from pdsolvers.solvers.common.norms import SAFE_BATCH_SCALE
from pdsolvers.solvers.common.proximal import ProximalStep, with_implied_duals
from pdsolvers.solvers.common.restarts import RestartTest
from pdsolvers.solvers.common.resting import likely_moves
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.papers.saddle.metrics import DiagonalMetric, FullMetric, Metric
from pdsolvers.solvers.papers.saddle.options import SaddleSolver

# The first dual step size is this share of the loss's typical curvature.
FIRST_SIGMA = 0.3
# All samples are checked after so many passes, in case one that was left out has to move.
LOOK_INTERVAL = 8
TINY = 1e-150  # keeps ratios of moves finite
REACH = 2.0  # a sample stays if its kink is within this many times the last move of its score
FASTEST_SHRINKING = 4  # the samples shrink at most so many times at once, to limit mistakes
FACTORISATIONS = 5  # the full metric waits until the passes have cost so many factorisations,
PROMPT_PASSES = 20  # unless that is fewer passes than this


class RestartedRun(Run[Point]):
    """A run whose step makes as many iterations on the working samples as cost one whole pass."""

    method = "bpd"

    def __init__(
        self, solver: SaddleSolver, problem: Problem, point: Point, rng: np.random.Generator
    ) -> None:
        self.problem, self.data = problem, problem.data
        data, self.loss = problem.data, problem.data.loss.kernel
        self.shrinking, self.period = solver.working_set, solver.period
        self.scale, self.proximal_step = float(solver.step_scale), ProximalStep(problem)
        self.coef, self.scores = point.coef.copy(), data.design.multiply(point.coef)
        theta = point.theta
        if theta is None:
            theta = self.loss.gradient(data.y, self.scores) * point.coef[:-1].any()
        self.theta = self.loss.project(data.y, theta)
        self.gradient = data.gradient(self.theta)
        self.l1_dual = np.vstack([problem.penalty_duals(point)[1], [0.0]])
        self.sigma = point.hints.get("bpd_sigma", FIRST_SIGMA * data.typical_curvature)
        self.everyone = np.flatnonzero(data.weights)
        self.iterations = self.passes = self.waited = 0
        self.pass_work = self._work(len(self.everyone), 0)
        self.full_after = inf  # the passes after which the full metric takes over
        if solver.mu is None and FullMetric.suits(problem):
            self.full_after = FACTORISATIONS * FullMetric.work(problem) / self.pass_work
        self.metric: Metric
        if self.full_after <= PROMPT_PASSES:
            self._take_full_metric()
        else:
            self.metric = DiagonalMetric(problem, solver.mu is None, rng)
            self._work_on(self.everyone)
        self._set_anchor()

    def _take_full_metric(self) -> None:
        self.metric, self.full_after = FullMetric(self.problem), inf
        self._work_on(self.everyone)

    def _work(self, samples: int, order: int) -> float:
        """Return the multiply-adds of an iteration, with a matrix of this order."""
        design = self.data.design
        passing = samples * (2 * design.row_length + 50)
        return passing + 20 * design.p + order**2 / 2 + 20_000

    def _work_on(self, samples: Indices) -> None:
        data = self.data
        self.samples, self.y, self.weights = samples, data.y[samples], data.weights[samples]
        whole = len(samples) == data.design.n
        self.design = data.design if whole else data.design.take_rows(samples)
        self.metric.cover(self.design, self.weights)

    def _set_anchor(self) -> None:
        problem, sigma = self.problem, self.scale * self.sigma
        steps, inverse = self.metric.steps(self.sigma / self.scale, sigma, self.l1_dual[:, 0])
        features = np.array([problem.ridge, np.append(problem.l1_radii, 0), steps, 0 * steps])
        anchor = np.vstack([self.coef, self.gradient, self.l1_dual, self.theta[self.samples]])
        self.points = np.tile(anchor.T, (3, 1))
        prox = self.proximal_step.prox if problem.structure or problem.bounds else None
        masses = self.weights / sigma
        self.steps = kernel.AnchoredSteps(self.points, features, masses, inverse, prox)
        theta, ahead = self._parts(self.points[2])[-1], features[3, :, None]
        samples = self.design.rows, self.loss, self.y, self.weights
        self.dual_pass = partial(
            kernel.dual_pass, *samples, ahead, theta, theta, 1 / sigma, False, 0
        )

    def _parts(self, point: Floats) -> list[Floats]:
        """Split a point into coef, the gradient, the dual of l1, and the working samples' duals."""
        size, column = len(self.coef), point[:, None]
        return [*column[: 3 * size].reshape(3, size, 1), column[3 * size :]]

    def _iterate(self) -> float:
        """Make an iteration, and return the squared length of its step."""
        self.steps.begin()
        design = self.design
        change = design.total(self.dual_pass, (design.p + 2, 1), 2 * design.row_length)
        self.iterations += 1
        return self.steps.finish(change)

    def step(self) -> None:
        self.passes, self.waited = self.passes + 1, self.waited + 1
        work = self._work(len(self.samples), self.metric.order)
        for _ in range(max(int(self.pass_work / work), 1)):
            square = self._iterate()
            # A negative square proves that the steps are too long.
            if not square >= 0 and self.scale > SAFE_BATCH_SCALE:
                self.scale = backed_off(self.scale)
                self.points[2] = self.points[0]
                self._read_state()
                self._set_anchor()
            elif self._restart_due(abs(square) ** 0.5):
                self._restart(self._look()[0])
                return
        if self.waited >= LOOK_INTERVAL or self.estimate is None:
            scores, misjudged = self._look()
            if misjudged:
                self._restart(scores)

    def _restart_due(self, length: float) -> bool:
        count = self.steps.count
        if self.period:
            return count >= self.period
        if count == 1:
            self.test = RestartTest(length)
        # A restart costs a pass, so it waits for a few iterations.
        return self.test.is_met(length, count, self.iterations) and count >= 5

    def _read_state(self) -> None:
        parts = self._parts(self.points[2])
        self.coef[:], self.gradient[:], self.l1_dual[:], self.theta[self.samples] = parts

    def _look(self) -> tuple[Floats, bool]:
        """Estimate the gap. Return all scores, and whether the samples left out hold most of it."""
        data, self.waited = self.data, 0
        self._read_state()
        scores = data.design.multiply(self.coef)
        wrong = self.loss.gradient(data.y, scores) - self.theta
        gaps = data.weights * wrong[:, 0] * (scores[:, 0] - data.y)
        total = float(gaps.sum())
        problem = self.problem
        metric = problem.ridge + batch_guess(problem) * problem.column_scales
        self.estimate = total + self.proximal_step.gap(self.coef, self.gradient, metric)
        return scores, total > 2 * gaps[self.samples].sum()

    def _restart(self, scores: Floats) -> None:
        self.sigma = self._balanced_sigma()
        if self.passes >= self.full_after:
            slopes = -(self.gradient + self.problem.ridge[:, None] * self.coef)[:-1]
            self.l1_dual[:-1] = self.problem.subgradient(slopes, self.coef[:-1])
            self._take_full_metric()
        if self.shrinking:
            samples = self._near_kinks(scores)
            if not np.array_equal(samples, self.samples):
                self._work_on(samples)
        self.scores, self.gradient = scores, self.data.gradient(self.theta)
        self._set_anchor()

    def _balanced_sigma(self) -> float:
        """Return a sigma nearer to that with which both sides would have gone equally far."""
        coef, _, l1_dual, theta = self._parts(self.points[2] - self.points[0])
        primal = self.sigma * self.metric.squared_length(coef[:, 0]) ** 0.5
        dual = float(self.weights @ theta[:, 0] ** 2)
        dual = (dual + self.metric.l1_squared_length(l1_dual[:, 0])) ** 0.5
        # While one side is held by its constraints, the other can only gain by longer steps.
        ratio = (dual + TINY) / (primal + TINY)
        return within_reach(self.sigma * damped_factor(ratio), self.data.typical_curvature)

    def _near_kinks(self, scores: Floats) -> Indices:
        """Return the samples whose duals may move before the next restart.

        Unlike `may_move` it keeps the nearest others too, which can make a quantile fit 2x as fast.
        """
        data, everyone = self.data, self.everyone
        resting = (self.loss.gradient(data.y, scores) == self.theta)[:, 0]
        moves = likely_moves(scores, self.scores, data.weights)[:, 0] + TINY
        distances = (resting * np.abs(scores[:, 0] - data.y) / moves)[everyone]
        # The nearest samples stay too, up to twice as many as have a free dual.
        least = 2.0 * int(np.count_nonzero(distances == 0)) + 10 + self.metric.order
        within = int(np.count_nonzero(distances <= REACH))
        count = int(max(within, least, len(self.samples) / FASTEST_SHRINKING))
        # A copy of most of the samples would not pay.
        if count > 0.7 * len(everyone):
            return everyone
        return np.sort(everyone[np.argpartition(distances, count)[:count]])

    def point(self) -> Point:
        self._read_state()
        l1_dual = self.l1_dual[:-1] if self.metric.order and self.problem.l1 else None
        hints = {"bpd_sigma": self.sigma}
        point = Point(self.coef, self.theta, None, l1_dual, hints, gradient=self.gradient)
        return with_implied_duals(self.problem, point, self.gradient)
