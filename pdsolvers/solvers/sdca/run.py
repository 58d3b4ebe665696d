"""Stochastic dual coordinate ascent inside a proximal-point loop.

Problem: min  sum weight loss(x w) + l2 |w|^2 / 2 + sum over blocks of h(A w).
State:   the duals theta of the samples and u of the blocks, a proximal centre, and the coefficients
         w = (extra centre - X' (weights theta) - A' u) / (l2 + extra).
Paper:   Shalev-Shwartz and Zhang (2013), for the epochs.
"""

from dataclasses import replace
from math import exp, inf, log, log1p

import numpy as np

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.methods import shuffled
from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.problem.snapping import snapped
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.common.balancing import damped_factor, within_reach
from pdsolvers.solvers.common.feasibility import nearly_feasible
from pdsolvers.solvers.common.guard import Guard
from pdsolvers.solvers.common.resting import rests_firmly
from pdsolvers.solvers.costs import PYTHON_CALL, TOLERABLE_STIFFNESS, Costs
from pdsolvers.solvers.driver import Run
from pdsolvers.solvers.progress import Progress, Stagnation
from pdsolvers.solvers.sdca.momentum import DualMomentum
from pdsolvers.solvers.sdca.revisits import revisits

# The stiffness (see `SDCARun`) at the start: more slows the samples, and less slows the centre.
FIRST_STIFFNESS = 4.0
# A trial of l2 alone ends if so many epochs have not halved the error. If the duals are still small
# then, a weak proximal term of this stiffness will do.
TRIAL_PATIENCE, LATE_STIFFNESS = 6, 100.0
# The intercept adds this share to the stiffness, where it alone has a proximal term.
INTERCEPT_STIFFNESS = 0.05
# A feature's proximal weight is at least this share of what its scale alone suggests.
CURVATURE_FLOOR = 0.02
# The stiffness is right when the centre moves this share of what the duals do.
BALANCE = 0.6
FIRST_PERIOD = 6.0  # the stiffness adapts after so many epochs, which average out the noise
# Inexact epochs can make the momentum circle. So many without progress lower its limit.
CIRCLING_EPOCHS = 100
# One Newton step on a logistic dual is enough if it is shorter than this.
STEP_ACCURACY = 0.5
# Shrinking drops samples whose slack exceeds this share of the worst violation, for so many passes.
SHRINK_MARGIN = 1.0
SHRINK_PASSES = 10


class SDCARun(Run[Point]):
    """A run whose epochs work on the problem plus  1/2 sum extra[j] (w[j] - centre[j])^2.

    `extra` is as large as it takes to keep the samples' mean stiffness, their curvature in the dual
    relative to the loss's own, at a few units. It covers the intercept, and the features too if l2
    is not enough. The centre then follows the iterates, with momentum. Otherwise the duals of a
    piecewise loss have the momentum.

    That stiffness is a worst case, which data that can be fitted exactly do not reach however weak
    l2 is. So l2 alone gets a trial, for as long as the duals stay small and the error falls.
    """

    method = "sdca"

    def __init__(
        self, problem: Problem, point: Point, rng: np.random.Generator, shrinking: bool = True
    ) -> None:
        self.problem, self.data, self.rng = problem, problem.data, rng
        data, design = self.data, self.data.design
        self.loss = data.loss.kernel
        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        gradient = self._start_duals(point)
        gradient[:-1] += problem.penalty_slopes(self.structure_dual, self.l1_dual)

        self.everyone = np.flatnonzero(data.weights > 0)
        self.order = self.everyone.copy()
        self.activity = np.zeros(design.n)
        self.shrinking = shrinking and data.loss.has_linear_parts and data.n_outputs == 1
        self.visits_since_full = 0
        costs = Costs(design, problem.n_outputs)
        self.visit_cost, self.sweep_cost = costs.visit(data.loss_work), costs.sweep(problem)
        share = (problem.structure or Structure).visits_per_sweep
        self.sweep_interval = max(int(share * self.sweep_cost / self.visit_cost), 1)
        self.progress = Progress(data.null_objective)

        self.stiffness = point.hints.get("stiffness", FIRST_STIFFNESS)
        # A grouped operator has no reduction or exact step that would balance its duals.
        self.eager = (problem.structure or Structure).groups_rows
        self.repairs = self.eager and not (problem.l2 or problem.bounds)
        self.imbalances: list[float] = []
        self.period = FIRST_PERIOD
        self.proximal, self.epochs, self.guard = True, 0, Guard(1.0, 0.0, CIRCLING_EPOCHS)
        self.trial: Stagnation | None = None
        self.contraction = 0.0  # the share of the error that the last epoch left
        if problem.l2 and problem.ridge[:-1].all():
            scale = np.append(1 / problem.ridge[:-1], 0)
            self.curvatures = data.weights * design.squared_norms(scale)
            stiff = self._mean_stiffness() > TOLERABLE_STIFFNESS
            if stiff and not self.sweep_cost and self._duals_are_small():
                self.trial = Stagnation(data.null_objective)
            self.proximal = stiff and not self.trial
        self._set_metric(point.coef, gradient)

    def _start_duals(self, point: Point) -> Floats:
        """Set theta and its link, and return X' (weights * theta)."""
        data = self.data
        if point.theta is None and not point.coef[:-1].any():
            self.theta = np.zeros((data.design.n, data.n_outputs))
            self.link = data.loss.finite_link(data.y, self.theta)
            return np.zeros_like(point.coef)
        given = data.slopes(point.coef) if point.theta is None else point.theta
        self.theta = data.loss.project(data.y, given)
        self.link = data.loss.link(data.y, self.theta)
        if point.gradient is not None and np.array_equal(self.theta, given):
            return point.gradient.copy()
        return data.gradient(self.theta)

    def _mean_stiffness(self) -> float:
        """Return the samples' mean stiffness, at their current curvatures if the start is warm."""
        data = self.data
        curvatures: Floats | float = data.typical_curvature
        if data.loss.curved and self.theta.any():
            curvatures = data.loss.affine_scaling(data.y, self.theta).max(axis=1)
        return float((curvatures * self.curvatures).sum()) / len(self.everyone)

    def _duals_are_small(self) -> bool:
        """Tell whether a sample's own dual moves its score by a few units at most, on average."""
        count, data = len(self.everyone), self.data
        shifts = float(self.curvatures @ np.abs(self.theta).max(axis=1)) / count
        # Under a curved loss, the scores of an exact fit grow as l2 falls.
        growth = log1p(self.curvatures.sum() / count) if data.loss.curved else 0.0
        return shifts <= (TOLERABLE_STIFFNESS + growth) * data.spread

    def _pull(self) -> Floats:
        """Return X' (weights * theta) + A' u, which the coefficients hold."""
        return self.extra * self.centre - self.metric[:, None] * self.coef

    def _set_metric(self, centre: Floats, gradient: Floats) -> None:
        problem, data = self.problem, self.data
        unit = data.typical_curvature / len(self.everyone)
        if self.proximal:
            scales = problem.column_scales
            if data.loss.curved and self.theta.any():
                # Features of confidently classified samples have far less curvature than others.
                weights = data.weights * data.loss.affine_scaling(data.y, self.theta).max(axis=1)
                local = data.design.moments(weights)[1] / (weights.sum() + 1e-300)
                scales = local + CURVATURE_FLOOR * scales
            columns = int(np.count_nonzero(data.mean_squares)) or 1
            self.metric = np.maximum(unit * columns / self.stiffness * scales, problem.ridge)
            self.curvatures = data.weights * data.design.squared_norms(1 / self.metric)
        else:
            stiffness = max(self._mean_stiffness(), 1)
            self.metric = problem.ridge.copy()
            self.metric[-1] = unit / (INTERCEPT_STIFFNESS * stiffness)
            self.curvatures += data.weights * (data.design.fit_intercept / self.metric[-1])
        self.steps = 1 / self.metric
        self.extra = (self.metric - problem.ridge)[:, None]
        self.centre, self.previous = centre.copy(), centre.copy()
        self.coef = (self.extra * centre - gradient) / self.metric[:, None]
        self.blocks = problem.blocks(self.metric, self.structure_dual, self.l1_dual)
        self.streak, self.residual, self.rising = 0, inf, False
        has_momentum = not (self.proximal or data.loss.curved)
        self.momentum = DualMomentum(data, self.theta) if has_momentum else None

    def _recentre(self) -> None:
        if self.trial and self._ends(self.trial):
            return
        if not self.proximal:
            intercept = self.coef[-1].copy()
            self.coef[-1], self.centre[-1] = 2 * intercept - self.centre[-1], intercept
            return
        if len(self.imbalances) >= self.period and self._rebalance():
            return
        velocity = self.coef - self.previous
        if self.rising or np.vdot(self.extra * (self.centre - self.coef), velocity) > 0:
            self.streak = 0
        centre = self.coef + min(self.streak / (self.streak + 3), self.guard.scale) * velocity
        self.streak += 1
        self.previous = self.coef.copy()
        self.coef += self.extra * self.steps[:, None] * (centre - self.centre)
        self.centre = centre

    def _ends(self, trial: Stagnation) -> bool:
        """Give the features their proximal term if l2 alone has failed, and tell whether it has."""
        trial.record(self.residual)
        if self._duals_are_small():
            if trial.idle < TRIAL_PATIENCE:
                return False
            self.stiffness = LATE_STIFFNESS
        self.trial, self.proximal = None, True
        self.progress = Progress(self.data.null_objective)  # the trial's rate is no guide
        self._set_metric(self.coef, self._pull())
        return True

    def _rebalance(self) -> bool:
        """Loosen the proximal term if the centre lags behind the duals; tighten it if they lag."""
        factor = damped_factor(exp(min(float(np.mean(self.imbalances)), 100)), limit=4.5)
        self.imbalances.clear()
        # Below this stiffness, the samples gain nothing more and the centre only slows down.
        least = 0.5 if self.data.loss.smooth else 0.05
        least = FIRST_STIFFNESS if self.repairs else least  # the gap then follows the centre's lag
        stiffness = within_reach(max(self.stiffness * factor, least))
        if 0.6 < stiffness / self.stiffness < 1.6:
            return False
        self.stiffness = stiffness
        self.period *= 1.3  # so that the changes settle
        self._set_metric(self.coef, self._pull())
        return True

    def _extrapolate(self, momentum: DualMomentum) -> None:
        gradient = self._pull()
        if self.sweep_cost:
            gradient[:-1] -= self.problem.penalty_slopes(self.structure_dual, self.l1_dual)
        # Epochs that gain much on their own would only be disturbed.
        share = self.contraction * self.guard.scale
        self.coef -= self.steps[:, None] * momentum.push(self.order, gradient, share)
        self.spent += 2 * PYTHON_CALL

    def step(self) -> None:
        if self.residual < inf:
            self._recentre()
        if self.momentum:
            self._extrapolate(self.momentum)
        moved, gains, gaps, violation = self._visit(self.order, sweeping=self.sweep_cost > 0)
        self._revisit()
        rows = slice(None) if self.proximal else slice(-1, None)
        offset = self.coef[rows] - self.centre[rows]
        drift = float(np.vdot(self.extra[rows] * offset, offset))
        residual = 0.5 * (moved + gains + drift)
        self.contraction = residual / self.residual if residual < self.residual else 1.0
        self.rising, self.residual = residual > self.residual, residual
        self.estimate = gaps + 0.5 * drift + (0.5 * moved if self.sweep_cost else 0)
        self.epochs += 1
        self.guard.judge(residual, self.epochs, harmless=inf)
        if self.proximal and drift > 0 and moved + gains > 0:
            self.imbalances.append(log(drift / BALANCE) - log(moved + gains))
        if self.shrinking:
            self._shrink(violation)
        self.progress.record(self.spent, self.estimate)

    def work_to_go(self) -> float:
        return self.progress.to_go()

    def _visit(self, order: Indices, sweeping: bool) -> tuple[float, float, float, float]:
        data, design = self.data, self.data.design
        shuffled(order, self.rng)
        samples = design.rows, self.loss, data.y.ravel(), data.weights
        uniform = not self.proximal and self.problem.l2_factors is None
        scaling = self.curvatures, self.steps, uniform
        state = self.coef, self.theta, self.link, self.activity
        blocks = self.blocks if sweeping else (None, None)
        totals, violation = np.zeros(3), 0.0
        for span in design.spans(len(order), (4 * design.row_length + 50) * data.n_outputs):
            design.workers.raise_if_cancelled()
            result = kernel.sdca_epoch(
                *samples, order[span], *scaling, *state, *blocks, self.sweep_interval, STEP_ACCURACY
            )
            totals += result[:3]
            violation = max(violation, result[3])
        sweeps = sweeping * -(-len(order) // self.sweep_interval)
        self.spent += len(order) * self.visit_cost + sweeps * self.sweep_cost + 2 * PYTHON_CALL
        moved, gains, gaps = totals.tolist()
        return moved, gains, gaps, violation

    def _revisit(self) -> None:
        """Visit again the few samples that have moved the most, such as near duplicates."""
        order, momentum = self.order, self.momentum
        if momentum:  # it has done most of the moving, which the visits' gains do not show
            metric = self.curvatures[order] * self.data.weights[order]
            moves = momentum.squared_moves(order) * metric
        else:
            moves = self.activity[order].clip(0)
        if len(again := revisits(order, moves)):
            self._visit(again, sweeping=self.sweep_cost > 0 and len(again) >= self.sweep_interval)

    def _shrink(self, violation: float) -> None:
        """Drop the samples whose duals rest firmly on an end of their interval."""
        self.visits_since_full += len(self.order)
        resting = rests_firmly(-self.activity[self.order], violation, SHRINK_MARGIN)
        self.order = self.order[~resting]
        if self.visits_since_full >= SHRINK_PASSES * len(self.everyone) or not len(self.order):
            self._unshrink()

    def _unshrink(self) -> None:
        self.order, self.visits_since_full = self.everyone.copy(), 0

    def observe(self, verdict: Verdict) -> None:
        self.progress.calibrate(self.estimate or 0.0, verdict, self.tol)
        if verdict.latest_gap > 2 * (self.estimate or 0):  # samples left out may be to blame
            self._unshrink()
        if self.proximal and verdict.latest_gap < 1e-8 * verdict.objective:
            # At this accuracy, the rounding that the updates have left in coef shows in the gap.
            gradient = self.data.gradient(self.theta)
            gradient[:-1] += self.problem.penalty_slopes(self.structure_dual, self.l1_dual)
            self.coef = (self.extra * self.centre - gradient) / self.metric[:, None]

    def point(self) -> Point:
        hints = {"stiffness": self.stiffness}
        point = Point(self.coef, self.theta, self.structure_dual, self.l1_dual, hints)
        if not self.repairs:
            return point
        exact = replace(point, coef=snapped(self.problem, point), snapped=True)
        return nearly_feasible(self.problem, exact)
